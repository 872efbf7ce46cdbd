import { MINUTE, SECOND } from '../base/time.js'
import type { MachineView } from '../http/admin/api-types.js'
import type { Api } from './api.js'

const MOST_IDS = 100
const REST_PER_MACHINE_MS = 20
const PAUSE_MS = 200
const RECONNECT_MS = SECOND

/** Every machine, kept current by the server's stream of events. */
export class Fleet {
  /** By id. */
  readonly machines = new Map<string, MachineView>()
  loaded = false
  /** Called with the ids that changed, or with none after a whole load. */
  onChange: (ids?: readonly string[]) => void = () => undefined
  private readonly stale = new Set<string>()
  private loadDue = 0
  private updating = false
  private following: AbortController | undefined

  constructor(
    private readonly api: Api,
    private readonly onConnection: (live: boolean) => void,
  ) {}

  async follow(): Promise<void> {
    this.stop()
    const { signal } = (this.following = new AbortController())
    const isWanted = (): boolean => !signal.aborted
    const onOpen = (): void => {
      this.onConnection(true)
      this.reload()
    }
    while (isWanted()) {
      await this.api.stream(signal, onOpen, ({ machine }) => this.touch(machine)).catch(() => undefined)
      if (isWanted()) this.onConnection(false)
      await pause(RECONNECT_MS)
    }
  }

  stop(): void {
    this.following?.abort()
  }

  touch(id: string): void {
    this.stale.add(id)
    void this.update()
  }

  reload(): void {
    this.loadDue = 0
    void this.update()
  }

  /** Also called now and then, because a forgotten machine and a renamed host make no event. */
  async update(): Promise<void> {
    if (this.updating) return
    this.updating = true
    try {
      while (this.stale.size > 0 || Date.now() >= this.loadDue) {
        const began = Date.now()
        await (began >= this.loadDue || this.stale.size > 5 * MOST_IDS ? this.loadAll() : this.loadStale())
        // The server has machines to boot, so we take a small share of its time however much happens.
        await pause(Math.max(PAUSE_MS, 3 * (Date.now() - began)))
      }
    } catch {
      this.loadDue = 0
    } finally {
      this.updating = false
    }
  }

  private async loadAll(): Promise<void> {
    this.stale.clear()
    this.loadDue = Date.now() + Math.min(MINUTE, 2 * SECOND + this.machines.size * REST_PER_MACHINE_MS)
    const all = await this.api.call<MachineView[]>('GET', '/machines')
    this.machines.clear()
    for (const machine of all) this.machines.set(machine.id, machine)
    this.loaded = true
    this.onChange()
  }

  private async loadStale(): Promise<void> {
    const ids = [...this.stale].slice(0, MOST_IDS)
    for (const id of ids) this.stale.delete(id)
    const found = await this.api.call<MachineView[]>('GET', `/machines?ids=${encodeURIComponent(ids.join())}`)
    for (const id of ids) this.machines.delete(id)
    for (const machine of found) this.machines.set(machine.id, machine)
    // A second port proves to be part of a known machine without an event of its own.
    const macs = new Set(found.flatMap((machine) => (machine.macs.length > 1 ? machine.macs : [])))
    for (const { id, macs: own } of macs.size > 0 ? this.machines.values() : [])
      if (!ids.includes(id) && own.some((mac) => macs.has(mac))) this.stale.add(id)
    this.onChange(ids)
  }
}

function pause(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms))
}
