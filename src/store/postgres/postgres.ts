import { existsSync, mkdirSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import type { Logger } from '../../base/log.js'
import { SECOND } from '../../base/time.js'
import type { Ipv4 } from '../../net/ipv4.js'
import type { Mac } from '../../net/mac.js'
import { STATE_FILE, stateError } from '../embedded/embedded.js'
import type { LastErrors } from '../last-errors.js'
import type { Peers } from '../peers.js'
import {
  lastAtAddress,
  type Job,
  type Lease,
  type Machine,
  type MachineEvent,
  type QueueKeys,
} from '../records.js'
import { RETENTION, type FreeAddressQuery, type MachineChange, type Retention, type Store } from '../store.js'
import type { Tables } from '../tables.js'
import { readTables, replaceTables } from './backup.js'
import { claimTask } from './claims.js'
import { Database } from './database.js'
import { PostgresEvents } from './events.js'
import { PostgresJobs } from './jobs.js'
import { PostgresLastErrors } from './last-errors.js'
import { PostgresLeases } from './leases.js'
import { PostgresMachines } from './machines.js'
import { PostgresPeers } from './peers.js'
import { PostgresPruner } from './pruner.js'
import { LEASES, MACHINES, select } from './rows.js'
import { Watch, type WatchOptions } from './watch.js'

export interface PostgresOptions extends WatchOptions {
  /** The state folder, which still holds the token, the cache and what a restore replaces. */
  readonly folder: string
  readonly retention?: Retention
}

/** How long history that is on its way may hold up the end. */
const LAST_WRITES_MS = 2 * SECOND

/** The store that several appliances share. It caches no record, so the database alone decides. */
export class PostgresStore implements Store {
  readonly location: string
  readonly peers: Peers
  readonly lastErrors: LastErrors
  readonly concurrency = 2048
  private readonly leaseRows: PostgresLeases
  private readonly machineRows: PostgresMachines
  private readonly jobRows: PostgresJobs
  private readonly history: PostgresEvents

  private constructor(
    private readonly database: Database,
    retention: Retention,
    log: Logger,
  ) {
    const pruner = new PostgresPruner(database, retention, log)
    this.location = database.watch.location
    this.leaseRows = new PostgresLeases(database)
    this.machineRows = new PostgresMachines(database, pruner)
    this.jobRows = new PostgresJobs(database, pruner)
    this.history = new PostgresEvents(database, pruner)
    this.peers = new PostgresPeers(database)
    this.lastErrors = new PostgresLastErrors(database)
  }

  static async open(options: PostgresOptions): Promise<PostgresStore> {
    const { folder, log, retention = RETENTION } = options
    const watch = new Watch(options)
    try {
      mkdirSync(folder, { recursive: true })
      const store = new PostgresStore(new Database(watch), retention, log)
      const earlier = join(folder, STATE_FILE)
      if ((await watch.start()) && existsSync(earlier))
        log.warn(
          {},
          `The database is new, and ${earlier} is no longer read. To move its state over, run: zygote restore ${earlier}`,
        )
      await store.history.start()
      return store
    } catch (error) {
      watch.close()
      throw stateError(folder, error)
    }
  }

  trouble(): string | undefined {
    return this.database.trouble()
  }

  claimTask(name: string): Promise<boolean> {
    return claimTask(this.database, name)
  }

  leaseAt(ip: Ipv4): Promise<Lease | undefined> {
    return this.leaseRows.at(ip)
  }

  leasesOf(mac: Mac): Promise<Lease[]> {
    return this.leaseRows.of(mac)
  }

  leases(): Promise<Lease[]> {
    return select(this.database.read, LEASES, 'ORDER BY ip')
  }

  freeAddresses(query: FreeAddressQuery): Promise<Ipv4[]> {
    return this.leaseRows.free(query)
  }

  async claimAddress(lease: Lease, now: number): Promise<boolean> {
    return (await this.leaseRows.claim({ lease, now })) !== undefined
  }

  offerAddress(lease: Lease, now: number, usable: (ip: Ipv4) => boolean): Promise<Ipv4 | undefined> {
    return this.leaseRows.claim({ lease, now, usable })
  }

  withdrawOffer(): Promise<boolean> {
    return Promise.resolve(false)
  }

  machine(id: string): Promise<Machine | undefined> {
    return this.machineRows.get(id)
  }

  async machineAt(ip: Ipv4): Promise<Machine | undefined> {
    const latest = 'WHERE ip = $1 ORDER BY last_seen DESC, arrival DESC LIMIT 64'
    return lastAtAddress((await select(this.database.read, MACHINES, latest, [ip])).reverse())
  }

  machinesNamed(keys: readonly string[], most?: number): Promise<Machine[]> {
    return this.machineRows.named(keys, most)
  }

  machines(most: number = Infinity): Promise<Machine[]> {
    return select(this.database.read, MACHINES, 'ORDER BY arrival LIMIT $1', [
      most === Infinity ? null : most,
    ])
  }

  changeMachines<T extends MachineChange>(
    keys: readonly string[],
    change: (named: Machine[]) => T,
  ): Promise<T> {
    return this.machineRows.change(keys, change)
  }

  async forgetMachine(id: string): Promise<void> {
    await this.history.settled()
    await this.machineRows.forget(id)
  }

  addJobs(jobs: readonly Omit<Job, 'id'>[]): Promise<Job[]> {
    return this.jobRows.add(jobs)
  }

  job(id: number): Promise<Job | undefined> {
    return this.jobRows.get(id)
  }

  jobs(which: 'open' | 'ended', of?: QueueKeys): Promise<Job[]> {
    return this.jobRows.list(which, of)
  }

  changeQueue(of: QueueKeys, change: (open: Job[]) => Job[]): Promise<Job[]> {
    return this.jobRows.changeQueue(of, change)
  }

  changeJob(id: number, change: (job: Job) => Job | undefined): Promise<Job | undefined> {
    return this.jobRows.change(id, change)
  }

  addEvent(event: Omit<MachineEvent, 'seq'>): Promise<MachineEvent> {
    return this.history.add(event)
  }

  events(machine: string): Promise<MachineEvent[]> {
    return this.history.of(machine)
  }

  lastEvents(kinds?: readonly string[]): Promise<Map<string, MachineEvent>> {
    return this.history.last(kinds)
  }

  onEvent(listener: (event: MachineEvent) => void): () => void {
    return this.history.listen(listener)
  }

  async dump(): Promise<Tables> {
    await this.history.settled()
    return this.database.snapshot(readTables)
  }

  async replace(tables: Tables, now: number): Promise<void> {
    await this.history.settled()
    const everything = { commit: 'certain', lock: 'everything' } as const
    this.history.skipTo(await this.database.write(everything, (sql) => replaceTables(sql, tables, now)))
  }

  async close(): Promise<void> {
    await Promise.race([this.history.settled(), delay(LAST_WRITES_MS, undefined, { ref: false })])
    this.database.watch.close()
  }
}
