import { Router, type Response } from 'express'
import { ZygoteError } from '../../base/errors.js'
import { dig, textOf } from '../../base/params.js'
import { allQueues } from '../../jobs/all-queues.js'
import { assignJob } from '../../jobs/corrections.js'
import { isKnown, isList } from '../../machines/selection/name-lists.js'
import type { JobRequest } from '../../site/queue-file.js'
import type { Job } from '../../store/records.js'
import { sendJson } from '../server/respond.js'
import { addJobsBody, assignBody } from './api-requests.js'
import type { OutputView, QueuedView } from './api-types.js'
import { addJobs, warningHeaders } from './gem-queue-routes.js'
import { jsonBody } from './json-body.js'
import type { AdminServices } from './services.js'
import { jobView, jobViews } from './views.js'

function idOf(text: string): number {
  if (!/^\d{1,15}$/.test(text))
    throw new ZygoteError(
      `"${text}" is not a job's number. \`zygote queue list --all\` shows the numbers.`,
      'invalid',
    )
  return Number(text)
}

/** Any name may be that of a machine that is still in its box, but not these two kinds. */
async function checkNames({ machines, site }: AdminServices, requests: readonly JobRequest[]): Promise<void> {
  const { choices, cells } = site().catalogue
  const typed = requests.filter(({ machine_id, host_id }) => (machine_id ?? host_id) === undefined)
  for (const { machine: name, origin } of new Map(typed.map((one) => [one.machine, one])).values()) {
    const refuse = (why: string): ZygoteError =>
      new ZygoteError(`${origin === undefined ? '' : `${origin}: `}${why} Nothing was queued.`, 'invalid')
    if ((choices.has(name) || cells.has(name)) && !(await isKnown(machines, name)))
      throw refuse(`"${name}" is a cell, not a machine. Name the machines first, and then one cell.`)
    if (await isList(machines, name))
      throw refuse(
        `"${name.slice(0, 60).replace(/\s+/g, ' ')}" is a list of names, and a job is for one machine.`,
      )
  }
}

/** `/api/jobs…` and `/api/queues…`. */
export function apiJobRoutes(services: AdminServices): Router {
  const { queues, store } = services
  const list = async (machine: string | undefined, withEnded: boolean): Promise<Job[]> => {
    const ended = withEnded ? await (machine === undefined ? store.jobs('ended') : queues.ended(machine)) : []
    return [
      ...ended,
      ...(machine === undefined ? (await allQueues(services)).flat() : await queues.list(machine)),
    ]
  }
  const expected = (job: unknown): number | undefined =>
    job === undefined ? undefined : idOf(textOf(job) ?? '')
  const send = async (response: Response, jobs: Promise<readonly Job[]>): Promise<void> =>
    sendJson(response, 200, await jobViews(services, await jobs))
  const sendOne = async (response: Response, job: Promise<Job>): Promise<void> =>
    sendJson(response, 200, (await jobViews(services, [await job]))[0])
  const numbered = async (id: string): Promise<Job> => {
    const job = await store.job(idOf(id))
    if (!job) throw new ZygoteError(`There is no job ${id}.`, 'missing')
    return job
  }
  return Router()
    .get('/jobs', ({ query }, response) =>
      send(response, list(textOf(query.machine), query.ended === 'true')),
    )
    .post('/jobs', async (request, response) => {
      const { jobs: requests } = await jsonBody(request, addJobsBody)
      await checkNames(services, requests)
      const { jobs, warnings } = await addJobs(services, requests)
      // The jobs are stored. An error now would have them queued a second time.
      const views = await jobViews(services, jobs).catch(() => jobs.map((job) => jobView(job, job.target)))
      sendJson(response, 200, { jobs: views, warnings } satisfies QueuedView, warningHeaders(warnings))
    })
    .get('/jobs/:id', ({ params }, response) => sendOne(response, numbered(params.id)))
    .get('/jobs/:id/output', async ({ params }, response) => {
      const { id, machine, startedAt = Infinity } = await numbered(params.id)
      const lines = (machine === undefined ? [] : await store.events(machine)).flatMap(
        ({ at, data, message }) =>
          dig(data, 'type') === 'output' && dig(data, 'job') === id && at >= startedAt ? message : [],
      )
      sendJson(response, 200, { lines } satisfies OutputView)
    })
    .delete('/jobs/:id', ({ params }, response) => sendOne(response, queues.remove(idOf(params.id))))
    .post('/jobs/:id/assign', async (request, response) => {
      const { machine } = await jsonBody(request, assignBody)
      await sendOne(response, assignJob(services, idOf(request.params.id), machine))
    })
    .delete('/queues/:machine', ({ params }, response) => send(response, queues.clear(params.machine)))
    .post('/queues/:machine/retry', ({ params, query }, response) =>
      send(response, queues.retry(params.machine, expected(query.job))),
    )
    .post('/queues/:machine/skip', ({ params, query }, response) =>
      send(response, queues.skip(params.machine, expected(query.job))),
    )
}
