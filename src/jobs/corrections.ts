import { ZygoteError } from '../base/errors.js'
import type { EventLog } from '../events/event-log.js'
import { describeSource } from '../machines/assignment.js'
import { isSameHost } from '../machines/identity/hosts.js'
import { jobsNamed, namedKeys } from '../machines/identity/queue.js'
import { lookUp, SharedName, type Directory } from '../machines/look-up.js'
import { isOpen, type Job, type Machine } from '../store/records.js'
import { afterMerge, assigned, upgraded } from './filing.js'
import { notInAnyQueue } from './queues.js'

// What settles whom a job is for after it has been queued.

export interface CorrectionOptions extends Directory {
  readonly eventLog: EventLog
}

async function seen(deps: Directory, name: string): Promise<Machine> {
  const { machine } = await lookUp(deps, name)
  if (machine) return machine
  throw new ZygoteError(`"${name}" is a host that has not been seen, so let it boot once first.`, 'missing')
}

/** Gives a job to a machine, at its place in the order of arrival. One that has started stays where it is. */
export async function assignJob(deps: CorrectionOptions, id: number, name: string): Promise<Job> {
  const machine = await seen(deps, name)
  const job = await deps.store.changeJob(id, (current) => {
    if (!isOpen(current)) return undefined
    if (current.state === 'queued' || current.pin === machine.id) return assigned(current, machine)
    throw new ZygoteError(
      `Job ${id} has started on another machine, and stays with it. Remove it and queue it again, or merge the machines.`,
      'conflict',
    )
  })
  if (!job) throw notInAnyQueue(id)
  deps.eventLog.record(machine, { type: 'job-assigned', job: id, cell: job.cell }, job)
  return job
}

/** Says that two names are one machine. The old one may also be a name that has jobs and has never been seen. */
export async function mergeMachines(
  deps: CorrectionOptions,
  oldName: string,
  newName: string,
): Promise<Machine> {
  const { machines, store, site, eventLog } = deps
  const [named, target] = [await machines.find(oldName), await seen(deps, newName)]
  // A name that both have means the other one here.
  const others = named.machines.filter(({ id }) => id !== target.id)
  const [old] = others
  if (others.length > 1) throw new SharedName(oldName, named.machines)
  const { hosts } = site()
  if (!old) {
    const jobs = await store.changeQueue(namedKeys(named, hosts), (open) =>
      jobsNamed(open, named, hosts, new Map())
        .filter(({ pin, doubt }) => pin === undefined && (named.machines.length === 0 || doubt))
        .map((job) => assigned(job, target)),
    )
    if (jobs.length === 0 && named.machines.length > 0)
      throw new ZygoteError(`${oldName} and ${newName} are one machine already.`, 'conflict')
    if (jobs.length === 0) await seen(deps, oldName)
    eventLog.record(target, { type: 'merged', old: oldName })
    return target
  }

  const [oldHost, newHost] = [old, target].map((machine) => machines.assignmentOf(machine).host)
  if (oldHost && newHost && !isSameHost(oldHost, newHost)) {
    const [one, other] = [describeSource('host', oldHost), describeSource('host', newHost)]
    throw new ZygoteError(
      `These are listed apart, as ${one} and ${other}. Remove one of the two first.`,
      'conflict',
    )
  }
  const machine = await machines.merge(old.id, target.id)
  const keys = namedKeys({ ...named, machines: [machine] }, hosts)
  await store.changeQueue(keys, (open) => open.flatMap((job) => afterMerge(job, old.id, machine) ?? []))
  eventLog.record(machine, { type: 'merged', old: old.macs[0] ?? old.facts.sku ?? old.id })
  return machine
}

/** Brings the open jobs that release 0.1 stored under the rule. Those that have been are left alone. */
export async function upgradeJobs({ machines, store, site }: Directory): Promise<void> {
  const old = (await store.jobs('open')).filter(({ recipient }) => !recipient)
  const begunOn = new Map(
    old.flatMap(({ key, machine }) => (machine === undefined ? [] : [[key, machine] as const])),
  )
  const changes = await Promise.all(
    old.map(async (job) => {
      const owner = await store.machine(job.machine ?? job.pin ?? begunOn.get(job.key) ?? '')
      return [job.id, [await machines.resolve(job.target), owner] as const] as const
    }),
  )
  if (changes.length === 0) return
  const byId = new Map(changes)
  await store.changeQueue({ keys: [...new Set(old.map(({ key }) => key))] }, (open) =>
    open.flatMap((job) => {
      const found = job.recipient ? undefined : byId.get(job.id)
      return found ? [upgraded(job, ...found, site().hosts)] : []
    }),
  )
}
