import { ZygoteError } from '../base/errors.js'
import type { Clock } from '../base/time.js'
import type { EventLog } from '../events/event-log.js'
import type { Machines, Named } from '../machines/machines.js'
import { nameWarning } from '../machines/name-warning.js'
import { DEFAULT_ATTEMPTS } from '../site/catalogue.js'
import { missingFilesSentence } from '../site/needed-files.js'
import type { JobRequest } from '../site/queue-file.js'
import type { CurrentSite } from '../site/site.js'
import { isOpen, type Job } from '../store/records.js'
import type { Store } from '../store/store.js'
import { couldBeShared, ended, inQueueOrder, isActive, requeued, type Report } from './job-states.js'
import { LateReports } from './late-reports.js'

export const LONGEST_QUEUE = 10_000
const LONGEST_NAME = 255
const MOST_WARNINGS = 20

type QueueEvent = 'job-queued' | 'job-removed' | 'job-retried' | 'job-skipped'

export interface Queued {
  readonly jobs: readonly Job[]
  readonly warnings: readonly string[]
}

export interface QueuesOptions {
  readonly store: Store
  /** Must look for edits first, so that a cell can be queued the moment that it is written. */
  readonly site: CurrentSite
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
    const { store, machines, eventLog, clock } = this.deps
    const site = this.deps.site()
    const names = requests.map(({ machine }) => machine).filter((name) => name.length <= LONGEST_NAME)
    const targets = await lookUpAll(names, async (name) => {
      const named = await machines.resolve(name)
      return { named, length: (await store.jobs('open', named.queue)).length }
    })
    const drafts: Omit<Job, 'id'>[] = []
    for (const { machine: name, cell, params, until, attempts, origin } of requests) {
      const refuse = (why: string, refusal: 'missing' | 'invalid' | 'conflict'): ZygoteError =>
        new ZygoteError(
          `${origin === undefined ? '' : `${origin}: `}${why}${requests.length > 1 ? ' Nothing was queued.' : ''}`,
          refusal,
        )
      if (!site.catalogue.choices.has(cell)) throw refuse(site.catalogue.unknown(cell), 'missing')
      const target = targets.get(name)
      if (!target) throw refuse(`A machine's name has at most ${LONGEST_NAME} characters.`, 'invalid')
      if (++target.length > LONGEST_QUEUE)
        throw refuse(`The queue of ${name} is at its limit of ${LONGEST_QUEUE} entries.`, 'conflict')
      const entry = site.catalogue.entry(cell)
      const { selected_cell, ...own } = params
      drafts.push({
        target: name,
        ...filing(target.named),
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
    for (const job of jobs) this.record(targets.get(job.target)?.named, job, 'job-queued')
    const warnings: string[] = []
    const warn = (who: string, message: string | undefined): void => {
      if (message === undefined) return
      warnings.push(message)
      eventLog.record(who, { type: 'note', level: 'warn', text: message })
    }
    for (const [name, { named }] of targets) {
      // The jobs are stored. An error now would have them queued a second time.
      if (warnings.length < MOST_WARNINGS)
        warn(name, await nameWarning(name, named, store, site).catch(() => undefined))
    }
    for (const { cell, target } of new Map(jobs.map((job) => [job.cell, job])).values()) {
      warn(target, missingFilesSentence(site, site.catalogue.entry(cell)))
    }
    return { jobs, warnings }
  }

  /** One machine's queue, front first. */
  async list(name: string): Promise<Job[]> {
    const { queue } = await this.deps.machines.resolve(name)
    return inQueueOrder(await this.deps.store.jobs('open', queue), queue.machine)
  }

  async ended(name: string): Promise<Job[]> {
    const { queue } = await this.deps.machines.resolve(name)
    const jobs = await this.deps.store.jobs('ended', queue)
    return jobs.filter((job) =>
      [job.pin, job.machine].every((id) => !id || !queue.machine || id === queue.machine),
    )
  }

  /** Every queue, under its machine's SKU if that is known, or else the name that was typed first. */
  async all(): Promise<Map<string, Job[]>> {
    const { store, machines } = this.deps
    const open = await store.jobs('open')
    const owners = await lookUpAll(
      open.map((job) => job.pin ?? job.key),
      async (name) => {
        const { machines: found, host, queue } = await machines.resolve(name)
        return {
          id: queue.machine ?? (host && queue.keys.join()),
          sku: found.length === 1 ? found[0]?.facts.sku : undefined,
        }
      },
    )
    const queues = new Map<string, { name: string; jobs: Job[] }>()
    for (const job of open) {
      const { id = job.key, sku = job.target } = owners.get(job.pin ?? job.key) ?? {}
      const queue = queues.get(id) ?? { name: sku, jobs: [] }
      queues.set(id, queue)
      queue.jobs.push(job)
    }
    const byName = new Map<string, Job[]>()
    for (const { name, jobs } of queues.values())
      byName.set(name, [...(byName.get(name) ?? []), ...inQueueOrder(jobs)])
    return byName
  }

  async remove(id: number): Promise<Job> {
    const removed = await this.deps.store.changeJob(id, (job) =>
      isOpen(job) ? { ...job, state: 'removed', endedAt: this.deps.clock() } : undefined,
    )
    if (!removed)
      throw new ZygoteError(
        `Job ${id} is not in any queue; \`zygote queue list\` shows those that are.`,
        'missing',
      )
    const named = await this.deps.machines.resolve(removed.pin ?? removed.key).catch(() => undefined)
    this.record(named, removed, 'job-removed')
    return removed
  }

  clear(name: string): Promise<Job[]> {
    return this.change(name, 'job-removed', (queue) =>
      queue.map((job) => ({ ...job, state: 'removed', endedAt: this.deps.clock() })),
    )
  }

  /** Gives the failed or running job at the front all its attempts again. */
  retry(name: string): Promise<Job[]> {
    return this.change(name, 'job-retried', ([front]) => {
      if (front && front.state !== 'queued') return [requeued(front)]
      throw new ZygoteError(`The queue of ${name} is not held, so there is nothing to retry.`, 'conflict')
    })
  }

  /** Drops the job at the front, whatever its state. */
  skip(name: string): Promise<Job[]> {
    return this.change(name, 'job-skipped', ([front]) => {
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

  private async change(name: string, type: QueueEvent, change: (queue: Job[]) => Job[]): Promise<Job[]> {
    const named = await this.deps.machines.resolve(name)
    const jobs = await this.deps.store.changeQueue(named.queue, (open) =>
      change(inQueueOrder(open, named.queue.machine)),
    )
    for (const job of jobs) this.record(named, job, type)
    return jobs
  }

  private record(named: Named | undefined, job: Job, type: QueueEvent): void {
    const machine = named?.machines.length === 1 ? named.machines[0] : undefined
    this.deps.eventLog.record(machine ?? job.target, { type, job: job.id, cell: job.cell }, job)
  }
}

/** Each name once, and all together, so that a database answers them in a few round trips. */
async function lookUpAll<T>(
  names: readonly string[],
  lookUp: (name: string) => Promise<T>,
): Promise<Map<string, T>> {
  return new Map(
    await Promise.all([...new Set(names)].map(async (name) => [name, await lookUp(name)] as const)),
  )
}

/** A name that means one known machine today goes on meaning it, even if another then claims the same serial. */
function filing({ key, machines }: Named): Pick<Job, 'key' | 'pin'> {
  const [only] = machines
  return only && machines.length === 1 && (couldBeShared(only, key) || key === only.id)
    ? { key, pin: only.id }
    : { key }
}
