import { messageOf } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import { HOUR, type Clock } from '../base/time.js'
import { CLAIM_MS, type Store } from '../store/store.js'
import type { EventLog } from './event-log.js'
import { STAGE_KINDS, stageOf } from './kinds.js'
import { LEAST_PATIENCE } from './steps.js'
import { waitOf } from './waits.js'

export interface StallWatchOptions {
  readonly store: Pick<Store, 'machine' | 'events' | 'lastEvents' | 'claimTask'>
  readonly eventLog: EventLog
  readonly log: Logger
  readonly clock: Clock
}

const TICK_MS = 500
/** A flood of requests must cost a bounded amount of memory and of reading. */
const MOST_WATCHED = 10_000
const MOST_PER_TICK = 250

/** Adds a `stall` event to the history of a machine that has not taken its next step in time. */
export class StallWatch {
  /** By machine: when to read its history. The history decides, since another appliance may have served the next step. */
  private readonly due = new Map<string, number>()
  private readonly timer: NodeJS.Timeout
  private readonly stopListening: () => void
  private looking: Promise<void> | undefined
  private resumed = false

  constructor(private readonly deps: StallWatchOptions) {
    this.stopListening = deps.eventLog.listen((event, machine) => {
      if (machine && event.kind !== 'stall' && stageOf(event)) this.watch(machine.id, deps.clock())
    })
    this.timer = setInterval(() => {
      this.looking ??= this.look()
        .catch((error: unknown) =>
          deps.log.debug({}, `Could not look for stalled boots: ${messageOf(error)}`),
        )
        .finally(() => (this.looking = undefined))
    }, TICK_MS).unref()
  }

  async close(): Promise<void> {
    this.stopListening()
    clearInterval(this.timer)
    await this.looking
  }

  private watch(id: string, since: number): void {
    if (this.due.size < MOST_WATCHED) this.due.set(id, since + LEAST_PATIENCE)
  }

  private async look(): Promise<void> {
    if (!this.resumed) await this.resume()
    const now = this.deps.clock()
    const ready: string[] = []
    for (const [id, at] of this.due) if (at <= now && ready.push(id) >= MOST_PER_TICK) break
    for (const id of ready) {
      await this.judge(id).catch((error: unknown) => {
        // The stall is still there when the store is back.
        this.lookAgain(id, now + LEAST_PATIENCE)
        throw error
      })
    }
  }

  /** Takes up the boots that were under way when the server last stopped. */
  private async resume(): Promise<void> {
    const { store, clock } = this.deps
    for (const [id, { at, kind }] of await store.lastEvents(STAGE_KINDS))
      if (kind !== 'stall' && clock() - at < HOUR && !this.due.has(id)) this.watch(id, at)
    this.resumed = true
  }

  private async judge(id: string): Promise<void> {
    const { store, eventLog, clock } = this.deps
    this.due.delete(id)
    const [machine, history] = await Promise.all([store.machine(id), store.events(id)])
    const wait = machine && waitOf(machine, history)
    // If it is due again, it has moved on while we were reading.
    if (!wait || wait.recorded || this.due.has(id)) return
    if (clock() < wait.since + wait.patience) this.due.set(id, wait.since + wait.patience)
    // Every appliance that served a step comes here. The others look again, in case the first one dies.
    else if (!(await store.claimTask(`stall ${id} ${wait.since}`))) this.lookAgain(id, clock() + CLAIM_MS)
    else if (!this.due.has(id)) eventLog.record(machine, { type: 'stall', step: wait.step })
  }

  private lookAgain(id: string, at: number): void {
    if (!this.due.has(id)) this.due.set(id, at)
  }
}
