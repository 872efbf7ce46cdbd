import { setTimeout as delay } from 'node:timers/promises'
import { ZygoteError } from '../base/errors.js'
import { plural } from '../base/text.js'
import { formatDuration } from '../base/time.js'
import type { JobView } from '../http/admin/api-types.js'
import { describeOutcome, isOpen } from '../http/admin/api-words.js'
import { Client, encoded } from './client.js'
import { Exit } from './exit.js'
import type { ClientOptions } from './options.js'
import { print, printError, printJson, printWarning } from './output.js'

const POLL_MS = 300
/** A job that has only just been handed out may yet fail to render or to boot. */
const SETTLE_MS = 3000

const queueOf = (job: JobView): string => job.machine_id ?? job.machine
const tenthOf = (job: JobView | undefined): number => Math.floor((job?.progress?.percent ?? -1) / 10)
const namesOf = (job: JobView): string[] => [job.machine, queueOf(job)]

/** Follows jobs until every queue is empty or held. Outlasts a restart of the server. */
export async function waitForQueues(
  names: readonly string[],
  options: ClientOptions & { timeout?: number },
): Promise<void> {
  const client = new Client(options)
  const deadline = Date.now() + (options.timeout ?? Infinity)
  const seen = new Map<number, JobView>()
  let settledAt = 0
  const note = (job: JobView): void => {
    const last = seen.get(job.id)
    if (!options.json && (last?.state !== job.state || last.tries !== job.tries)) {
      print(
        `${job.machine_name}: job ${job.id} (${job.cell}) ${job.state}${job.message === null ? '' : `: ${job.message}`}`,
      )
    }
    if (!options.json && job.progress && tenthOf(job) !== tenthOf(last))
      print(`${job.machine_name}: job ${job.id} (${job.cell}) ${describeOutcome(job)}`)
    if (!options.json && job.waiting !== null && job.waiting !== last?.waiting) printWarning(job.waiting)
    if (job.state === 'started' && last?.state !== 'started') settledAt = Date.now() + SETTLE_MS
    seen.set(job.id, job)
  }
  const everyone =
    names.length > 0 ? undefined : new Set((await client.call<JobView[]>('GET', '/jobs')).flatMap(namesOf))

  /** The number of queues that can still move. */
  const poll = async (): Promise<number> => {
    const listed = everyone
      ? (await client.call<JobView[]>('GET', '/jobs')).filter((job) =>
          namesOf(job).some((name) => everyone.has(name)),
        )
      : []
    for (const machine of names)
      listed.push(...(await client.call<JobView[]>('GET', encoded`/jobs?machine=${machine}`)))
    const ids = new Set(listed.map((job) => job.id))
    // A job that has left the list has ended, or its machine has been renamed.
    for (const job of seen.values())
      if (!ids.has(job.id) && (isOpen(job) || (job.state === 'started' && Date.now() < settledAt)))
        note(await client.call<JobView>('GET', `/jobs/${job.id}`))
    listed.forEach(note)
    const open = [...seen.values()].filter(isOpen)
    const held = new Set(open.filter(({ state }) => state === 'failed').map(queueOf))
    return new Set(open.map(queueOf).filter((queue) => !held.has(queue))).size
  }

  let moving = await poll()
  let away = false
  while ((moving > 0 || Date.now() < settledAt) && Date.now() < deadline) {
    await delay(Math.min(POLL_MS, deadline - Date.now()))
    try {
      moving = await poll()
      away = false
    } catch (error) {
      if (!(error instanceof ZygoteError) || error.refusal !== 'unavailable') throw error
      if (!away) printWarning(`${error.message} Still waiting.`)
      away = true
    }
  }

  const jobs = [...seen.values()]
  if (options.json) printJson(jobs)
  else if (jobs.length === 0) print('Nothing is queued.')
  const bad = jobs.filter(({ state }) => ['failed', 'skipped', 'removed'].includes(state))
  if (moving > 0)
    printError(
      `Timed out after ${formatDuration(options.timeout ?? 0)}, with ${plural(moving, 'queue')} unfinished.`,
    )
  for (const { id, cell, machine_name: machine, state, message } of bad) {
    printError(
      `Job ${id} (${cell}) of ${machine} ${state === 'failed' ? 'failed' : `was ${state}`}${message === null ? '.' : `: ${message}`}`,
    )
  }
  if (moving > 0 || bad.length > 0) throw new Exit(1)
}
