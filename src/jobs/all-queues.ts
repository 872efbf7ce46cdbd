import { groupBy } from '../base/group-by.js'
import { serialKeys } from '../machines/facts.js'
import { claim, claimantOf } from '../machines/identity/claims.js'
import { hasSerial, isSwitch, isVirtual } from '../machines/identity/evidence.js'
import { identifierKeys, identifiersOf } from '../machines/identity/hosts.js'
import { filingOf, pinned, recipientOf, type Named } from '../machines/identity/names.js'
import { belongsTo, inQueueOrder } from '../machines/identity/queue.js'
import { lookUpAll, type Directory } from '../machines/look-up.js'
import { nameKey } from '../net/machine-name.js'
import type { Job, Machine, Recipient } from '../store/records.js'

interface Filed {
  readonly job: Job
  readonly owner: Machine | undefined
  readonly named: Named | undefined
}

/** A job that is not pinned is found by what its name meant, which may since have been seen. */
function meaningOf(job: Job): string {
  return job.pin ?? identifierKeys(recipientOf(job))[0] ?? job.key
}

/** Every queue, front first. */
export async function allQueues(directory: Directory): Promise<Job[][]> {
  return (await filedQueues(directory)).map((queue) => inQueueOrder(queue.map(({ job }) => job)))
}

export interface NamedJob {
  readonly job: Job
  /** Whom it is for, if the name does not say as much. */
  readonly recipient: Recipient | undefined
}

/**
 * Every queue, under a name that reaches the same machine if the queue is imported again: its SKU
 * if that is known and its own.
 */
export async function namedQueues(directory: Directory): Promise<Map<string, NamedJob[]>> {
  const { hosts } = directory.site()
  const named = await Promise.all(
    (await filedQueues(directory)).map(async (queue) => {
      const [name, { owner }] = [await nameOf(directory, queue[0]), queue[0]]
      const meant = filingOf(await directory.machines.resolve(name), hosts).recipient
      return inQueueOrder(queue.map(({ job }) => job)).map((job) => {
        const own = recipientOf(job)
        // A job that still waits for whoever bears its name has nothing else to go by.
        const isBare = own.by === 'name' && !own.facts && job.pin === undefined
        if (isBare && !owner) return { job, name: job.target, recipient: undefined }
        const recipient = isBare && owner ? pinned({ key: job.key, recipient: own }, owner).recipient : own
        return {
          job,
          name: portOf(job, owner) ?? name,
          recipient: saysAll(job, name, meant, owner) ? undefined : recipient,
        }
      })
    }),
  )
  return groupBy(named.flat(), ({ name }) => name)
}

/** Whether `name`, which now means `meant`, is as narrow as the name that the job was queued under. */
function saysAll(job: Job, name: string, meant: Recipient, owner: Machine | undefined): boolean {
  const own = recipientOf(job)
  // Ids are this server's own, and the host's name makes an import ask for the choice again.
  if (own.among) return true
  if (own.by === 'name') {
    // A job that was imported or assigned has a narrower meaning than its key.
    const { facts = {}, needs = [] } = own
    const isByKey =
      needs.length > 0 ? needs.join() === job.key : !hasSerial(facts) || isSwitch(owner?.facts ?? {})
    return isByKey && [nameKey(name), ...serialKeys(owner?.facts ?? {})].includes(job.key)
  }
  return !own.facts && own.by === meant.by && identifierKeys(own).join() === identifierKeys(meant).join()
}

async function filedQueues({ store, machines, site }: Directory): Promise<[Filed, ...Filed[]][]> {
  const open = await store.jobs('open')
  const found = await lookUpAll(open.map(meaningOf), (name) => machines.resolve(name))
  const { hosts } = site()
  const filed = open.map((job): Filed => {
    const named = found.get(meaningOf(job))
    const [only, other] = named?.machines ?? []
    return {
      job,
      named,
      owner: only && !other && belongsTo(job, claimantOf(only, hosts), hosts) ? only : undefined,
    }
  })
  const queueOf = ({ job, owner, named }: Filed): string =>
    owner?.id ??
    (named?.host && !named.machines[0] ? identifierKeys(identifiersOf(named.host)).join() : meaningOf(job))
  return [...groupBy(filed, queueOf).values()]
}

/** The MAC that a job is for, where a clone may have all the other names of its machine. */
function portOf(job: Job, owner: Machine | undefined): string | undefined {
  const { by, macs } = recipientOf(job)
  const isPortBound = by === 'mac' || (by === 'host' && isVirtual(owner?.facts ?? {}))
  if (!isPortBound || !owner?.macs.some((mac) => !macs.includes(mac))) return undefined
  return macs.find((mac) => mac === job.key) ?? macs[0]
}

async function nameOf({ machines, site }: Directory, { job, owner, named }: Filed): Promise<string> {
  // A job that waits on a doubt must not be settled by an export.
  if (
    !owner ||
    (job.pin === undefined && claim(job, claimantOf(owner, site().hosts), site().hosts) !== 'yes')
  ) {
    if (recipientOf(job).by === 'name') return job.target
    for (const name of [job.target, named?.host?.name ?? job.target]) {
      const { recipient } = filingOf(await machines.resolve(name), site().hosts)
      if (identifierKeys(recipient).join() === identifierKeys(recipientOf(job)).join()) return name
    }
    return meaningOf(job)
  }
  for (const name of [owner.facts.sku, job.target, owner.facts.uuid, ...owner.macs]) {
    const found = name === undefined ? [] : (await machines.resolve(name)).machines
    if (name !== undefined && found.length === 1 && found[0]?.id === owner.id) return name
  }
  return owner.id
}
