import { hostKeys, type Hosts } from '../../site/hosts.js'
import type { Doubt, Job, Machine, QueueKeys } from '../../store/records.js'
import { claim, claimantOf, type Claimant } from './claims.js'
import { allMacs, compare } from './evidence.js'
import { hostsOf, identifierKeys, isSameHost } from './hosts.js'
import { recipientOf, type Named } from './names.js'

// Which of the stored jobs make up a machine's queue.

const RANK: Partial<Record<Job['state'], number>> = { failed: 0, running: 1 }

/** Front first. */
export function inQueueOrder(open: readonly Job[]): Job[] {
  return open.toSorted((a, b) => (RANK[a.state] ?? 2) - (RANK[b.state] ?? 2) || a.id - b.id)
}

export type QueueHead =
  { readonly kind: 'empty' } | { readonly kind: 'take' | 'held' | 'exhausted' | 'waiting'; readonly job: Job }

export interface BootQueue {
  readonly head: QueueHead
  /** The jobs that this boot has shown to be its machine's. */
  readonly own: readonly Job[]
  /** The jobs that it does not get, and that someone may have meant for it, each with its doubt. */
  readonly doubtful: readonly (Job & { readonly doubt: Doubt })[]
}

/** Selects every job that may concern this machine. */
export function queueKeys({ machine, hosts, resembles }: Claimant): QueueKeys {
  const keys = [...machine.macs, ...machine.keys, ...hosts.flatMap(hostKeys)]
  return { keys, machine: resembles.length > 0 ? [machine.id, ...resembles] : machine.id }
}

/** What a machine finds as it boots. */
export function bootQueue(open: readonly Job[], who: Claimant, hosts: Hosts): BootQueue {
  const { id } = who.machine
  const claims = inQueueOrder(open).map((job) => ({ job, claim: claim(job, who, hosts) }))
  const own = claims.flatMap(({ job, claim }) => (claim === 'yes' ? [job] : []))
  const [first] = own
  // Clones share a record, and each gets the jobs that were queued by its own MAC.
  const isClonesJob = (job: Job, why: Doubt['why']): boolean =>
    why === 'port' &&
    job.state === 'queued' &&
    first !== undefined &&
    recipientOf(first).by !== 'name' &&
    recipientOf(first).macs.some((mac) => who.ports.includes(mac))
  const front = claims.find(
    ({ job, claim }) => claim === 'yes' || (claim !== 'no' && claim.blocks && !isClonesJob(job, claim.why)),
  )
  const head = front ? headOf(front.job, front.claim === 'yes') : ({ kind: 'empty' } as const)
  // A machine that has a job to run is not the one that the others wait for.
  const doubtful = claims.flatMap(({ job, claim }) =>
    typeof claim === 'object' &&
    job.state !== 'failed' &&
    (claim.blocks ? head.kind === 'waiting' : head.kind === 'empty')
      ? [{ ...job, doubt: { why: claim.why, machine: id, mac: who.ports[0] } }]
      : [],
  )
  return { head, own, doubtful }
}

/**
 * The job of another record that keeps this machine from its host's or rule's cell. A new board makes a
 * new record, and must not be installed past the old one's failed burn-in. `owners` are the jobs' machines.
 */
export function jobInTheWay(
  open: readonly Job[],
  owners: readonly Machine[],
  who: Claimant,
  hosts: Hosts,
): Job | undefined {
  return inQueueOrder(open).find((job) => {
    const owner = owners.find(({ id }) => id === job.pin)
    if (!owner) return false
    if (hostsOf(hosts, owner).some((host) => who.hosts.some((own) => isSameHost(own, host)))) return true
    const hadPort = allMacs(owner).some((mac) => who.ports.includes(mac))
    const cameByAdapter =
      who.ports.some((mac) => who.machine.movedMacs?.includes(mac)) && !compare(owner, who.machine).disagrees
    return job.state === 'failed' && (hadPort || cameByAdapter) && who.resembles.includes(owner.id)
  })
}

function headOf(job: Job, isOwn: boolean): QueueHead {
  if (job.state === 'failed') return { kind: 'held', job }
  if (!isOwn) return { kind: 'waiting', job }
  return { kind: job.state === 'running' && job.tries >= job.attempts ? 'exhausted' : 'take', job }
}

/** Whether a job is in this machine's queue, be it ready to run or not. */
export function belongsTo(job: Job, who: Claimant, hosts: Hosts): boolean {
  if (job.pin === who.machine.id) return true
  const found = claim(job, who, hosts)
  return found === 'yes' || (found !== 'no' && found.blocks)
}

/** Selects every job that a name may stand for. */
export function namedKeys({ key, host, machines }: Named, hosts: Hosts): QueueKeys {
  const own = machines.flatMap((machine) => queueKeys(claimantOf(machine, hosts)).keys)
  return {
    keys: [...new Set([key, ...own, ...(host ? hostKeys(host) : [])])],
    machine: machines.map(({ id }) => id),
  }
}

/**
 * The jobs that a name stands for, of all the machines that it means. Those that were queued under it
 * count too, unless they have since become another host's. `owners` has the machines that jobs are pinned to.
 */
export function jobsNamed(
  jobs: readonly Job[],
  named: Named,
  hosts: Hosts,
  owners: ReadonlyMap<string, Machine>,
): Job[] {
  const { key, host, machines } = named
  const ids = new Set(machines.map(({ id }) => id))
  const claimants = machines.map((machine) => claimantOf(machine, hosts))
  const listed = host && (named.kind === 'host' || machines.length === 0) ? hostKeys(host) : []
  return jobs.filter((job) => {
    const pin = job.pin ?? job.machine
    if (pin !== undefined && ids.has(pin)) return true
    if (claimants.some((who) => belongsTo(job, who, hosts))) return true
    if (pin !== undefined) {
      const owner = owners.get(pin)
      return job.key === key && (named.kind !== 'host' || !owner || hostsOf(hosts, owner).length === 0)
    }
    const recipient = recipientOf(job)
    const names = recipient.by === 'name' ? [job.key] : identifierKeys(recipient)
    if (names.some((name) => name === key || listed.includes(name))) return true
    return job.key === key && (named.kind !== 'host' || !names.some((name) => hosts.named(name)))
  })
}
