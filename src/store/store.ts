import { ZygoteError } from '../base/errors.js'
import { MINUTE } from '../base/time.js'
import type { Ipv4, Range } from '../net/ipv4.js'
import type { Mac } from '../net/mac.js'
import type { LastErrors } from './last-errors.js'
import type { Peers } from './peers.js'
import type { Job, Lease, Machine, MachineEvent, QueueKeys } from './records.js'
import type { Tables } from './tables.js'

export interface MachineChange {
  readonly put: readonly Machine[]
  /** A record that proved to be part of the first in `put`, which inherits its history and its jobs. */
  readonly absorb?: string | undefined
}

export interface FreeAddressQuery {
  readonly range: Range
  readonly count: number
  readonly now: number
  readonly skip: (ip: Ipv4) => boolean
  /** Search from the start of the range, and not from where the last search ended. */
  readonly afresh?: boolean
}

/**
 * Every verb is atomic. A `change` callback is pure, sees the current rows, and may be called again.
 * Verbs marked durable resolve only once the change would survive a power cut; if they reject,
 * nothing changed, unless the error is an `UncertainWrite`. The others reach the disk within a second.
 */
export interface Store {
  /** Where the data is, for people. Holds no password. */
  readonly location: string
  /** The other appliances that share this store. */
  readonly peers: Peers
  readonly lastErrors: LastErrors
  /** How many DHCP requests may wait on it at once, if each is to be answered before its client asks again. */
  readonly concurrency: number
  /** Why writes are failing, if they are. */
  trouble(): string | undefined
  /** For what only one appliance may do. True for the first to ask, and then for nobody until `CLAIM_MS` have passed. */
  claimTask(name: string): Promise<boolean>

  leaseAt(ip: Ipv4): Promise<Lease | undefined>
  leasesOf(mac: Mac): Promise<Lease[]>
  leases(): Promise<Lease[]>
  /** Addresses never leased come first, then lapsed offers, then the longest expired. */
  freeAddresses(query: FreeAddressQuery): Promise<Ipv4[]>
  /** Writes the lease if `mayClaim` allows it. Durable, except for offers. */
  claimAddress(lease: Lease, now: number): Promise<boolean>
  /** Claims an offer, unless the client already holds an address that is `usable`. Returns the one that it then holds. */
  offerAddress(lease: Lease, now: number, usable: (ip: Ipv4) => boolean): Promise<Ipv4 | undefined>
  /** Frees an offer whose client chose another server. False if it stays, since that server may be a peer about to confirm it. */
  withdrawOffer(offer: Lease, now: number): Promise<boolean>

  machine(id: string): Promise<Machine | undefined>
  /** The machine that most recently had this address. */
  machineAt(ip: Ipv4): Promise<Machine | undefined>
  /** By MAC, key or id. With `most`, only the first so many of each name. */
  machinesNamed(keys: readonly string[], most?: number): Promise<Machine[]>
  /** With `most`, only that many, and the cost does not grow with the rest. */
  machines(most?: number): Promise<Machine[]>
  /** `change` sees the first `MOST_PER_NAME` machines of each name. */
  changeMachines<T extends MachineChange>(
    keys: readonly string[],
    change: (named: Machine[]) => T,
  ): Promise<T>
  /** Drops the record and its history, and unpins its jobs. Durable. */
  forgetMachine(id: string): Promise<void>

  /** All or nothing. Durable. */
  addJobs(jobs: readonly Omit<Job, 'id'>[]): Promise<Job[]>
  job(id: number): Promise<Job | undefined>
  /** In order of arrival. */
  jobs(which: 'open' | 'ended', of?: QueueKeys): Promise<Job[]>
  /** Writes and returns the jobs that `change` returns, given the open ones. Durable. */
  changeQueue(of: QueueKeys, change: (open: Job[]) => Job[]): Promise<Job[]>
  /** Writes and returns the job that `change` returns, if any. Durable. */
  changeJob(id: number, change: (job: Job) => Job | undefined): Promise<Job | undefined>

  addEvent(event: Omit<MachineEvent, 'seq'>): Promise<MachineEvent>
  /** Oldest first. */
  events(machine: string): Promise<MachineEvent[]>

  /** By machine. With `kinds`, the newest among those. */
  lastEvents(kinds?: readonly string[]): Promise<Map<string, MachineEvent>>
  /** Calls `listener` with each new event, whichever appliance added it. Returns the function that stops it. */
  onEvent(listener: (event: MachineEvent) => void): () => void

  /** A copy of everything as of one moment. Its indexes are empty. */
  dump(): Promise<Tables>
  /**
   * Puts `tables` in place of everything, except that leases which are bound now stay, so that no
   * address is given twice, and that the numbers of jobs and events never go back. Durable.
   */
  replace(tables: Tables, now: number): Promise<void>

  close(): Promise<void>
}

export const CLAIM_MS = MINUTE

/** Keeps the cost of a boot flat where thousands of machines share a serial. Each is still found by its MAC. */
export const MOST_PER_NAME = 32

/** A job of a record that has been absorbed. */
export function inherited(job: Job, heir: string): Job {
  return { ...job, pin: heir, machine: job.machine && heir }
}

/** The store went away between being told to commit and answering. */
export class UncertainWrite extends ZygoteError {
  constructor(message: string) {
    super(message, 'unavailable')
  }
}

/** An address goes to one machine at a time, and to none while it is in quarantine. */
export function mayClaim(current: Lease | undefined, wanted: Lease, now: number): boolean {
  if (!current || current.expires <= now) return true
  return current.mac === wanted.mac && current.state !== 'declined'
}

/** An offer to a client that holds the address must not shorten its lease. */
export function supersedes(current: Lease | undefined, wanted: Lease, now: number): boolean {
  return wanted.state !== 'offered' || current?.state !== 'bound' || current.expires <= now
}

/** How much is kept. The oldest goes first, except where a flood of made-up machines could then push out real ones. */
export interface Retention {
  readonly eventsPerMachine: number
  /** Those of machines known by MAC alone go first, apart from the newest tenth: every boot begins that way. */
  readonly events: number
  /** Lines of machines' logs are counted apart, so that they never push out a boot. */
  readonly syslogPerMachine: number
  readonly syslog: number
  readonly endedJobs: number
  /** Machines known by MAC alone. Those that never had an address go first. */
  readonly anonymousMachines: number
  /** Machines that told us who they are. The newest go first, and none that has a job. */
  readonly namedMachines: number
}

export const RETENTION: Retention = {
  eventsPerMachine: 200,
  events: 100_000,
  syslogPerMachine: 200,
  syslog: 30_000,
  endedJobs: 20_000,
  anonymousMachines: 60_000,
  namedMachines: 120_000,
}

export const RECENT_EVENTS = 0.1

/** Checks that scan a table run once per this share of the limit, which keeps their average cost flat. */
export const RETENTION_SLACK = 0.02
