import { ZygoteError } from '../base/errors.js'
import { groupBy } from '../base/group-by.js'
import type { Clock } from '../base/time.js'
import type { EventLog } from '../events/event-log.js'
import { describeSource } from '../machines/assignment.js'
import { dependsOnHosts, refiled, type Named } from '../machines/identity/names.js'
import { inQueueOrder, jobsNamed, namedKeys } from '../machines/identity/queue.js'
import type { Machines } from '../machines/machines.js'
import { nameWarning } from '../machines/name-warning.js'
import { nameKey } from '../net/machine-name.js'
import { DEFAULT_ATTEMPTS } from '../site/catalogue.js'
import { hostIdentifiers } from '../site/hosts.js'
import { missingFilesSentence } from '../site/needed-files.js'
import { formatProblem, type Problem } from '../site/problems.js'
import type { JobRequest } from '../site/queue-file.js'
import type { CurrentSite, FreshSite } from '../site/site.js'
import { isOpen, type Job, type Machine } from '../store/records.js'
import type { Store } from '../store/store.js'
import { parseRecipient, RECIPIENT_PARAM } from './exported.js'
import { fileUnder } from './filing.js'
import { describeJob, ended, isActive, requeued, type Report } from './job-states.js'
import { LateReports } from './late-reports.js'
import { resolveTarget, targetKey } from './targets.js'
import { whyWaiting } from './waiting.js'

export const LONGEST_QUEUE = 10_000
const LONGEST_NAME = 255
const MOST_WARNINGS = 20

type QueueEvent = 'job-queued' | 'job-removed' | 'job-retried' | 'job-skipped'

interface Target {
  readonly named: Named
  readonly filing: Awaited<ReturnType<typeof fileUnder>>
  length: number
}

export interface Queued {
  readonly jobs: readonly Job[]
  readonly warnings: readonly string[]
}

export interface QueuesOptions {
  readonly store: Store
  readonly site: CurrentSite
  /** Looks for edits first, so that a cell can be queued the moment that it is written. */
  readonly freshSite: FreshSite
  /** Why the hosts on disk are not those in force. */
  readonly hostErrors: () => readonly Problem[]
  readonly machines: Machines
  readonly eventLog: EventLog
  readonly clock: Clock
}

/** What administrators and callbacks do to queues. Handing a job out is in boots.ts. */
export class Queues {
  readonly late: LateReports

  constructor(private readonly deps: QueuesOptions) {
    this.late = new LateReports(deps.store, deps.eventLog, (job, report) => this.report(job, report))
  }

  /** All or nothing. */
  async add(requests: readonly JobRequest[]): Promise<Queued> {
    const { store, eventLog, clock } = this.deps
    const site = await this.deps.freshSite()
    const [hostError] = this.deps.hostErrors()
    const distinct = [...new Map(requests.map((request) => [targetKey(request), request]))]
    const targets = new Map(
      await Promise.all(distinct.map(async ([key, request]) => [key, await this.targetOf(request)] as const)),
    )
    const owners: Named[] = []
    const drafts: Omit<Job, 'id'>[] = []
    for (const request of requests) {
      const { machine: name, cell, params, until, attempts, origin } = request
      const refuse = (why: string, refusal: 'missing' | 'invalid' | 'conflict'): ZygoteError =>
        new ZygoteError(
          `${origin === undefined ? '' : `${origin}: `}${why}${requests.length > 1 ? ' Nothing was queued.' : ''}`,
          refusal,
        )
      if (!site.catalogue.choices.has(cell))
        throw new ZygoteError(
          `${refuse(site.catalogue.unknown(cell), 'missing').message} ${site.catalogue.listing()}`,
          'missing',
        )
      const target = targets.get(targetKey(request))
      if (!target) throw refuse(`A machine's name has at most ${LONGEST_NAME} characters.`, 'invalid')
      if (typeof target === 'string') throw refuse(target, 'conflict')
      if (hostError && dependsOnHosts(target.named))
        throw refuse(
          `The last edit of the hosts is not in force, so Zygote cannot tell whom "${name}" means. ${formatProblem(hostError)} Mend that, or name a machine that has been seen by its serial or MAC.`,
          'conflict',
        )
      if (
        target.named.host &&
        target.named.kind === 'host' &&
        hostIdentifiers(target.named.host).length === 0
      )
        throw refuse(
          `No machine can be recognised as ${describeSource('host', target.named.host)}, so give it a real MAC, serial or UUID.`,
          'invalid',
        )
      if (++target.length > LONGEST_QUEUE)
        throw refuse(`The queue of ${name} is at its limit of ${LONGEST_QUEUE} jobs.`, 'conflict')
      const entry = site.catalogue.entry(cell)
      const { selected_cell, [RECIPIENT_PARAM]: exported, ...own } = params
      const recipient = exported === undefined ? undefined : parseRecipient(exported)
      if (exported !== undefined && !recipient)
        throw refuse(
          `"${RECIPIENT_PARAM}" is not as GET /queue printed it. Take it out to go by the name alone.`,
          'invalid',
        )
      owners.push(target.named)
      drafts.push({
        target: name,
        ...(recipient ? refiled(target.named, recipient) : target.filing),
        cell,
        params: own,
        until: until ?? entry?.until ?? 'started',
        attempts: attempts ?? entry?.attempts ?? DEFAULT_ATTEMPTS,
        tries: 0,
        state: 'queued',
        queuedAt: clock(),
      })
    }

    const jobs = await store.addJobs(drafts)
    jobs.forEach((job, index) => this.record(owners[index], job, 'job-queued'))
    const warnings: string[] = []
    const warn = (who: string, message: string | undefined): void => {
      if (message === undefined) return
      warnings.push(message)
      eventLog.record(who, { type: 'note', level: 'warn', text: message })
    }
    for (const job of new Map(jobs.map((own) => [own.target, own])).values())
      if (warnings.length < MOST_WARNINGS) warn(job.target, whyWaiting(job))
    for (const [name, named] of new Map(jobs.map(({ target }, index) => [target, owners[index]]))) {
      // The jobs are stored. An error now would have them queued a second time.
      if (named && warnings.length < MOST_WARNINGS)
        warn(name, await nameWarning(name, named, store, site).catch(() => undefined))
    }
    for (const { cell, target } of new Map(jobs.map((job) => [job.cell, job])).values()) {
      warn(target, missingFilesSentence(site, site.catalogue.entry(cell)))
    }
    return { jobs, warnings }
  }

  /** The queue of the machine that a name means, front first. If it means several, their queues one after another. */
  async list(name: string): Promise<Job[]> {
    const named = await this.deps.machines.find(name)
    const jobs = inQueueOrder(await this.jobsOf('open', named))
    return named.machines.length > 1 ? [...groupBy(jobs, ({ pin = '' }) => pin).values()].flat() : jobs
  }

  async ended(name: string): Promise<Job[]> {
    return this.jobsOf('ended', await this.deps.machines.find(name))
  }

  async remove(id: number): Promise<Job> {
    const removed = await this.deps.store.changeJob(id, (job) =>
      isOpen(job) ? { ...job, state: 'removed', endedAt: this.deps.clock() } : undefined,
    )
    if (!removed) throw notInAnyQueue(id)
    const named = await this.deps.machines.resolve(removed.pin ?? removed.key).catch(() => undefined)
    this.record(named, removed, 'job-removed')
    return removed
  }

  async clear(name: string): Promise<Job[]> {
    const removed = await this.change(name, 'job-removed', (queue) =>
      queue.map((job) => ({ ...job, state: 'removed', endedAt: this.deps.clock() })),
    )
    if (removed.length > 0) return removed
    // "Empty" would be taken to mean that the job which is listed under this name will not run.
    const key = nameKey(name)
    const left = (await this.deps.store.jobs('open', { keys: [key] })).find((job) => job.key === key)
    if (!left) return []
    throw new ZygoteError(
      `The machine that is now ${name} has no jobs, but ${describeJob(left)} was queued for the one that had that name before. To drop it, run \`zygote queue remove ${left.id}\`.`,
      'conflict',
    )
  }

  /** Gives the failed or running job at the front all its attempts again. With `id`, only if that is the job. */
  retry(name: string, id?: number): Promise<Job[]> {
    return this.change(name, 'job-retried', (queue) => {
      const front = frontOf(queue, name, id)
      if (front && front.state !== 'queued') return [requeued(front)]
      throw new ZygoteError(`The queue of ${name} is not held, so there is nothing to retry.`, 'conflict')
    })
  }

  /** Drops the job at the front, whatever its state. With `id`, only if that is the job. */
  skip(name: string, id?: number): Promise<Job[]> {
    return this.change(name, 'job-skipped', (queue) => {
      const front = frontOf(queue, name, id)
      if (front) return [{ ...front, state: 'skipped', endedAt: this.deps.clock() }]
      throw new ZygoteError(`The queue of ${name} is empty, so there is nothing to skip.`, 'conflict')
    })
  }

  /** Ends a job that is out on a machine. The first outcome stands. Returns the job as it then is. */
  async report({ id, boot }: Job, report: Report): Promise<Job | undefined> {
    const { store, eventLog, clock } = this.deps
    const job = await store.changeJob(id, (current) =>
      isActive(current) && current.boot?.token === boot?.token ? ended(current, report, clock()) : undefined,
    )
    if (!job) return store.job(id)
    // The outcome is stored, so it must not be refused for want of a name to record it under.
    const machine = await store.machine(job.machine ?? '').catch(() => undefined)
    const { outcome, message } = report
    eventLog.record(
      machine ?? job.target,
      { type: 'job-ended', job: id, cell: job.cell, outcome, message },
      job,
    )
    return job
  }

  /** Notes how far a running job has come. */
  async advance({ id, boot }: Job, progress: Job['progress']): Promise<void> {
    await this.deps.store.changeJob(id, (job) =>
      isActive(job) && job.boot?.token === boot?.token ? { ...job, progress } : undefined,
    )
  }

  /** Whom a request is for and how long that queue is, or why it is for nobody. Undefined if the name is too long. */
  private async targetOf(request: JobRequest): Promise<Target | string | undefined> {
    const named = request.machine.length > LONGEST_NAME ? undefined : await resolveTarget(this.deps, request)
    if (typeof named !== 'object') return named
    const [filing, { length }] = await Promise.all([fileUnder(this.deps, named), this.jobsOf('open', named)])
    return { named, filing, length }
  }

  private async change(name: string, type: QueueEvent, change: (queue: Job[]) => Job[]): Promise<Job[]> {
    const named = await this.deps.machines.find(name)
    const { hosts } = this.deps.site()
    const keys = namedKeys(named, hosts)
    const owners = await this.ownersOf(await this.deps.store.jobs('open', keys), named)
    const jobs = await this.deps.store.changeQueue(keys, (open) =>
      change(inQueueOrder(jobsNamed(open, named, hosts, owners))),
    )
    for (const job of jobs) this.record(named, job, type)
    return jobs
  }

  private async jobsOf(which: 'open' | 'ended', named: Named): Promise<Job[]> {
    const { hosts } = this.deps.site()
    const jobs = await this.deps.store.jobs(which, namedKeys(named, hosts))
    return jobsNamed(jobs, named, hosts, await this.ownersOf(jobs, named))
  }

  /** The other machines that had this name when these jobs were queued. */
  private async ownersOf(jobs: readonly Job[], named: Named): Promise<Map<string, Machine>> {
    const pins = new Set(jobs.flatMap(({ key, pin }) => (key === named.key && pin) || []))
    for (const { id } of named.machines) pins.delete(id)
    const owners = pins.size > 0 ? await this.deps.store.machinesNamed([...pins]) : []
    return new Map(owners.map((machine) => [machine.id, machine]))
  }

  private record(named: Named | undefined, job: Job, type: QueueEvent): void {
    const { machines = [] } = named ?? {}
    const machine = machines.find(({ id }) => id === (job.pin ?? (machines.length === 1 && id)))
    this.deps.eventLog.record(machine ?? job.target, { type, job: job.id, cell: job.cell }, job)
  }
}

export function notInAnyQueue(id: number): ZygoteError {
  return new ZygoteError(
    `Job ${id} is not in any queue; \`zygote queue list\` shows those that are.`,
    'missing',
  )
}

/** `queue` is in order, and may hold the jobs of several machines that share a name. */
function frontOf(queue: readonly Job[], name: string, id: number | undefined): Job | undefined {
  const owners = groupBy(
    queue.filter(({ pin }) => pin !== undefined),
    ({ pin = '' }) => pin,
  )
  const fronts = owners.size > 1 ? [...owners.values()].map(([front]) => front) : queue.slice(0, 1)
  // Someone who is looking at an old list must not act on the job behind the one that they mean.
  if (id !== undefined && !fronts.some((job) => job.id === id))
    throw new ZygoteError(`Job ${id} is no longer at the front of the queue of ${name}.`, 'conflict')
  if (id !== undefined || fronts.length < 2) return fronts.find((job) => job.id === (id ?? job.id))
  const each = fronts.map((job) => `${job.pin ?? ''} has ${describeJob(job)}`).join(', ')
  throw new ZygoteError(`The name "${name}" is shared, so choose by MAC or id: ${each}.`, 'conflict')
}
