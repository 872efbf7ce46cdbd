import { claim, claimantOf, resembles } from '../machines/identity/claims.js'
import { fit, hostsOf, identifiersOf } from '../machines/identity/hosts.js'
import {
  filingOf,
  lookupKeys,
  pinned,
  recipientOf,
  type Filing,
  type Named,
} from '../machines/identity/names.js'
import type { Directory } from '../machines/look-up.js'
import { parseMac } from '../net/mac.js'
import type { Hosts } from '../site/hosts.js'
import type { Doubt, Job, Machine } from '../store/records.js'
import { MOST_PER_NAME } from '../store/store.js'

// Whom jobs are for: when they are queued, when an administrator says otherwise, and when they come from release 0.1.

/** With the doubt that is known already, such as a new board that has booted in the host's place. */
export async function fileUnder(
  { machines, store, site }: Directory,
  named: Named,
): Promise<Filing & Pick<Job, 'doubt'>> {
  const { hosts } = site()
  const filing = filingOf(named, hosts)
  if (filing.recipient.by !== 'host') return filing
  const [owner] = filing.pin === undefined ? [] : named.machines
  const others = owner
    ? (await machines.lookAlikes(owner)).filter(
        (other) => other.lastSeen >= owner.lastSeen && resembles(other, owner),
      )
    : (await store.machinesNamed(lookupKeys(named.key, hosts), MOST_PER_NAME)).filter(
        ({ facts }) => facts.sku !== undefined,
      )
  for (const other of others.sort((a, b) => b.lastSeen - a.lastSeen)) {
    const who = claimantOf(other, hosts, undefined, owner && [owner.id])
    const found = claim({ ...filing, state: 'queued' } as Job, who, hosts)
    if (typeof found === 'object') return { ...filing, doubt: doubtOf(found.why, other) }
  }
  return filing
}

function doubtOf(why: Doubt['why'], { id, macs }: Machine): Doubt {
  return { why, machine: id, mac: macs[0] }
}

/** The job as this machine's on an administrator's word, which no name has to confirm. */
export function assigned(job: Job, machine: Machine): Job {
  // Where clones share a record, the port that was in doubt is the one that is meant.
  const port = job.doubt?.machine === machine.id ? job.doubt.mac : undefined
  const isByPort = job.doubt?.why === 'port' && port !== undefined
  const { pin, recipient } = pinned(
    { key: job.key, recipient: isByPort ? { by: 'mac', macs: [port] } : { by: 'name', macs: [] } },
    machine,
  )
  return { ...job, pin, recipient: { ...recipient, needs: [] }, doubt: undefined }
}

/** A job of either of two machines that have been merged. Undefined if it stays as it is. */
export function afterMerge(job: Job, oldId: string, heir: Machine): Job | undefined {
  const recipient = recipientOf(job)
  const among = recipient.among && [...new Set(recipient.among.map((id) => (id === oldId ? heir.id : id)))]
  if (among && among.length > 1) return { ...job, recipient: { ...recipient, among } }
  return job.pin === heir.id || among?.[0] === heir.id
    ? assigned({ ...job, doubt: undefined }, heir)
    : undefined
}

/**
 * A job that release 0.1 stored, under the rule. Its name is resolved now, which is the earliest that
 * can be known. `owner` is the machine that it was pinned to, or that has begun its queue.
 */
export function upgraded(job: Job, named: Named, owner: Machine | undefined, hosts: Hosts): Job {
  // That release let a machine's own facts outvote a host's name.
  const hasBegun = job.machine !== undefined || (owner !== undefined && job.pin === undefined)
  if (!owner || (named.kind === 'host' && !hasBegun))
    return { ...job, pin: undefined, ...filingOf(named, hosts) }
  const mac = parseMac(job.key)
  const [host] = hostsOf(hosts, owner)
  const listed = host && fit(identifiersOf(host), owner) === 'certain' ? host.mac : []
  if (mac && !owner.keys.includes(job.key))
    return {
      ...job,
      ...pinned(
        { key: job.key, recipient: { by: 'mac', macs: listed.includes(mac) ? listed : [mac] } },
        owner,
      ),
    }
  return { ...job, ...pinned({ key: job.key, recipient: { by: 'name', macs: [] } }, owner) }
}
