import { existsSync, mkdirSync } from 'node:fs'
import { join } from 'node:path'
import { Low, Memory } from 'lowdb'
import { LRUCache } from 'lru-cache'
import { codeOf, messageOf, ZygoteError } from '../../base/errors.js'
import type { Logger } from '../../base/log.js'
import { ipv4, rangeSize, type Ipv4 } from '../../net/ipv4.js'
import type { Mac } from '../../net/mac.js'
import { lastErrorsInMemory } from '../last-errors.js'
import { NO_PEERS } from '../peers.js'
import {
  isHeld,
  isOpen,
  lastAtAddress,
  type Job,
  type Lease,
  type Machine,
  type MachineEvent,
  type QueueKeys,
} from '../records.js'
import {
  CLAIM_MS,
  inherited,
  mayClaim,
  MOST_PER_NAME,
  RETENTION,
  supersedes,
  type FreeAddressQuery,
  type MachineChange,
  type Retention,
  type Store,
} from '../store.js'
import { pinKey, Tables } from '../tables.js'
import { JournalAdapter, loadTables } from './journal-adapter.js'
import { lockFolder } from './lock.js'
import { Pruner } from './pruner.js'

export const STATE_FILE = 'store.journal'

export interface EmbeddedOptions {
  readonly folder: string
  readonly log: Logger
  readonly retention?: Retention
  readonly compactAfter?: number
}

interface Backing {
  readonly location: string
  readonly db: Low<Tables>
  readonly retention?: Retention | undefined
  trouble?(): string | undefined
  close?(): Promise<void>
}

/** Each verb runs to its end in memory before it first waits, which is what makes it atomic. */
export class EmbeddedStore implements Store {
  readonly location: string
  readonly peers = NO_PEERS
  readonly lastErrors = lastErrorsInMemory()
  readonly concurrency = 8192
  private readonly claims = new LRUCache<string, true>({ max: 1000, ttl: CLAIM_MS })
  private readonly data: Tables
  private readonly pruner: Pruner
  private readonly eventListeners = new Set<(event: MachineEvent) => void>()
  /** By range: where the last search for a free address ended. */
  private readonly cursors = new Map<string, Ipv4>()

  private constructor(private readonly backing: Backing) {
    this.location = backing.location
    this.data = backing.db.data
    this.pruner = new Pruner(this.data, backing.retention ?? RETENTION)
  }

  static async open({ folder, log, retention, compactAfter }: EmbeddedOptions): Promise<EmbeddedStore> {
    let unlock: (() => void) | undefined
    try {
      mkdirSync(folder, { recursive: true })
      unlock = lockFolder(folder)
      const adapter = new JournalAdapter({ path: join(folder, STATE_FILE), log, compactAfter })
      const db = new Low(adapter, new Tables())
      await db.read()
      const close = (): Promise<void> => adapter.close().finally(unlock)
      return new EmbeddedStore({ location: folder, db, retention, trouble: () => adapter.trouble, close })
    } catch (error) {
      unlock?.()
      throw stateError(folder, error)
    }
  }

  /** A store that writes nothing: empty, or a copy of what is in `folder`, which may be in use. */
  static async inMemory(folder?: string): Promise<EmbeddedStore> {
    const path = folder === undefined ? '' : join(folder, STATE_FILE)
    try {
      const tables = existsSync(path) ? (await loadTables(path)).tables : new Tables()
      return new EmbeddedStore({ location: 'memory', db: new Low(new Memory<Tables>(), tables) })
    } catch (error) {
      throw stateError(path, error)
    }
  }

  trouble(): string | undefined {
    return this.backing.trouble?.()
  }

  claimTask(name: string): Promise<boolean> {
    const isFree = !this.claims.has(name)
    if (isFree) this.claims.set(name, true)
    return Promise.resolve(isFree)
  }

  leaseAt(ip: Ipv4): Promise<Lease | undefined> {
    return Promise.resolve(this.data.leases.get(ip))
  }

  leasesOf(mac: Mac): Promise<Lease[]> {
    return Promise.resolve(this.data.leasesByMac.find([mac]))
  }

  leases(): Promise<Lease[]> {
    return Promise.resolve(this.data.leases.all().sort((a, b) => a.ip - b.ip))
  }

  freeAddresses({ range, count, now, skip, afresh }: FreeAddressQuery): Promise<Ipv4[]> {
    const rangeKey = `${range.first}-${range.last}`
    const size = rangeSize(range)
    if (afresh) this.cursors.delete(rangeKey)
    const start = (this.cursors.get(rangeKey) ?? range.first) - range.first
    const free: Ipv4[] = []
    const expired: Lease[] = []
    // Going on from where the last search ended keeps the cost flat as the pool fills.
    for (let step = 0; step < size && free.length < count; step++) {
      const ip = ipv4(range.first + ((start + step) % size))
      const lease = this.data.leases.get(ip)
      if ((lease && lease.expires > now) || skip(ip)) continue
      if (lease) expired.push(lease)
      else free.push(ip)
    }
    this.cursors.set(rangeKey, free.at(-1) ?? range.first)
    const lastUsed = (lease: Lease): number => (lease.state === 'offered' ? 0 : lease.expires)
    const oldest = free.length < count ? expired.sort((a, b) => lastUsed(a) - lastUsed(b)) : []
    return Promise.resolve([...free, ...oldest.slice(0, count - free.length).map((lease) => lease.ip)])
  }

  claimAddress(lease: Lease, now: number): Promise<boolean> {
    const isClaimed = this.claim(lease, now)
    if (!isClaimed || lease.state === 'offered') return Promise.resolve(isClaimed)
    return this.backing.db.write().then(() => true)
  }

  offerAddress(lease: Lease, now: number, usable: (ip: Ipv4) => boolean): Promise<Ipv4 | undefined> {
    const held = this.data.leasesByMac.find([lease.mac]).find((own) => isHeld(own, now) && usable(own.ip))
    return Promise.resolve(held?.ip ?? (this.claim(lease, now) ? lease.ip : undefined))
  }

  withdrawOffer(offer: Lease, now: number): Promise<boolean> {
    return this.claimAddress({ ...offer, state: 'released', expires: now }, now)
  }

  machine(id: string): Promise<Machine | undefined> {
    return Promise.resolve(this.data.machines.get(id))
  }

  machineAt(ip: Ipv4): Promise<Machine | undefined> {
    // Behind NAT, thousands can have had one address.
    const recent = this.data.machinesByIp.keys(ip).slice(-64)
    return Promise.resolve(lastAtAddress(recent.flatMap((id) => this.data.machines.get(id) ?? [])))
  }

  machinesNamed(keys: readonly string[], most?: number): Promise<Machine[]> {
    return Promise.resolve(this.data.machinesNamed(keys, most))
  }

  machines(most: number = Infinity): Promise<Machine[]> {
    const found: Machine[] = []
    for (const machine of this.data.machines.values()) if (found.push(machine) >= most) break
    return Promise.resolve(found)
  }

  changeMachines<T extends MachineChange>(
    keys: readonly string[],
    change: (named: Machine[]) => T,
  ): Promise<T> {
    const { machines, events } = this.data
    const outcome = change(this.data.machinesNamed(keys, MOST_PER_NAME))
    for (const machine of outcome.put) machines.put(machine)
    const heir = outcome.put[0]?.id
    if (outcome.absorb !== undefined && heir !== undefined) {
      for (const event of this.data.eventsOf(outcome.absorb)) events.put({ ...event, machine: heir })
      for (const index of [this.data.openJobs, this.data.endedJobs])
        for (const job of index.find([pinKey(outcome.absorb)])) this.data.jobs.put(inherited(job, heir))
      machines.delete(outcome.absorb)
    }
    this.pruner.pruneMachines()
    return Promise.resolve(outcome)
  }

  async forgetMachine(id: string): Promise<void> {
    for (const job of this.data.openJobs.find([pinKey(id)]))
      this.data.jobs.put({ ...job, pin: undefined, doubt: undefined })
    this.pruner.dropMachine(id)
    await this.backing.db.write()
  }

  addJobs(jobs: readonly Omit<Job, 'id'>[]): Promise<Job[]> {
    const last = this.data.counters.get('job')?.value ?? 0
    this.data.counters.put({ name: 'job', value: last + jobs.length })
    return this.saveJobs(jobs.map((job, index) => ({ id: last + index + 1, ...job })))
  }

  job(id: number): Promise<Job | undefined> {
    return Promise.resolve(this.data.jobs.get(id))
  }

  jobs(which: 'open' | 'ended', of?: QueueKeys): Promise<Job[]> {
    return Promise.resolve(this.findJobs(which, of))
  }

  async changeQueue(of: QueueKeys, change: (open: Job[]) => Job[]): Promise<Job[]> {
    return this.saveJobs(change(this.findJobs('open', of)))
  }

  async changeJob(id: number, change: (job: Job) => Job | undefined): Promise<Job | undefined> {
    const job = this.data.jobs.get(id)
    const changed = job && change(job)
    return (await this.saveJobs(changed ? [changed] : []))[0]
  }

  addEvent(draft: Omit<MachineEvent, 'seq'>): Promise<MachineEvent> {
    const event: MachineEvent = Object.assign({ seq: this.pruner.nextEvent() }, draft)
    this.data.events.put(event)
    this.pruner.pruneEvents(event)
    for (const listener of this.eventListeners) listener(event)
    return Promise.resolve(event)
  }

  events(machine: string): Promise<MachineEvent[]> {
    return Promise.resolve(this.data.eventsOf(machine))
  }

  lastEvents(kinds?: readonly string[]): Promise<Map<string, MachineEvent>> {
    const last = new Map<string, MachineEvent>()
    for (const event of this.data.events.values()) {
      if (kinds && !kinds.includes(event.kind)) continue
      if (event.seq > (last.get(event.machine)?.seq ?? 0)) last.set(event.machine, event)
    }
    return Promise.resolve(last)
  }

  onEvent(listener: (event: MachineEvent) => void): () => void {
    this.eventListeners.add(listener)
    return () => this.eventListeners.delete(listener)
  }

  dump(): Promise<Tables> {
    const copy = new Tables()
    for (const [name, table] of this.data.named()) copy.named().get(name)?.fill(table.values())
    return Promise.resolve(copy)
  }

  async replace(tables: Tables, now: number): Promise<void> {
    const { leases, counters } = this.data
    const bound = leases.all().filter((lease) => lease.state === 'bound' && lease.expires > now)
    const lastJob = Math.max(...[counters, tables.counters].map((table) => table.get('job')?.value ?? 0))
    for (const [name, table] of this.data.named()) {
      for (const row of table.all()) table.delete(table.keyOf(row))
      for (const row of tables.named().get(name)?.all() ?? []) table.put(row)
    }
    for (const lease of bound) leases.put(lease)
    counters.put({ name: 'job', value: lastJob })
    this.pruner.recount()
    // If the write fails, the old rows are back.
    await this.backing.db.write().finally(() => this.pruner.recount())
  }

  async close(): Promise<void> {
    await this.backing.close?.()
  }

  private claim(lease: Lease, now: number): boolean {
    const current = this.data.leases.get(lease.ip)
    if (!mayClaim(current, lease, now)) return false
    if (supersedes(current, lease, now)) this.data.leases.put(lease)
    return true
  }

  private findJobs(which: 'open' | 'ended', of: QueueKeys | undefined): Job[] {
    if (of) return this.data.jobsOf(which, of)
    const found = this.data.jobs.all().filter((job) => isOpen(job) === (which === 'open'))
    return found.sort((a, b) => a.id - b.id)
  }

  private async saveJobs(jobs: Job[]): Promise<Job[]> {
    for (const job of jobs) this.data.jobs.put(job)
    this.pruner.pruneJobs(jobs)
    // Even with nothing to write: the caller's answer may rest on a change that is still on its way.
    await this.backing.db.write()
    return jobs
  }
}

export function stateError(place: string, error: unknown): ZygoteError {
  if (error instanceof ZygoteError) return error
  const denied = codeOf(error) === 'EACCES' || codeOf(error) === 'EROFS'
  const remedy = denied
    ? 'run as its owner (sudo) or choose another folder with --state'
    : 'check that folder and its disk'
  return new ZygoteError(`Cannot use the state in ${place} (${messageOf(error)}), so ${remedy}.`)
}
