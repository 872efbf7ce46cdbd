import { Router } from 'express'
import { ZygoteError } from '../../base/errors.js'
import { textOf } from '../../base/params.js'
import { allQueues } from '../../jobs/all-queues.js'
import { assignJob } from '../../jobs/corrections.js'
import type { Job } from '../../store/records.js'
import { sendJson } from '../server/respond.js'
import { addJobsBody, assignBody } from './api-requests.js'
import type { QueuedView } from './api-types.js'
import { addJobs, warningHeaders } from './gem-queue-routes.js'
import { jsonBody } from './json-body.js'
import type { AdminServices } from './services.js'
import { jobView } from './views.js'

function idOf(text: string): number {
  if (!/^\d{1,15}$/.test(text)) throw new ZygoteError(`"${text}" is not a job's number.`, 'invalid')
  return Number(text)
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
  return Router()
    .get('/jobs', async ({ query }, response) =>
      sendJson(response, 200, (await list(textOf(query.machine), query.ended === 'true')).map(jobView)),
    )
    .post('/jobs', async (request, response) => {
      const { jobs, warnings } = await addJobs(services, (await jsonBody(request, addJobsBody)).jobs)
      sendJson(
        response,
        200,
        { jobs: jobs.map(jobView), warnings } satisfies QueuedView,
        warningHeaders(warnings),
      )
    })
    .get('/jobs/:id', async ({ params }, response) => {
      const job = await store.job(idOf(params.id))
      if (!job) throw new ZygoteError(`There is no job ${params.id}.`, 'missing')
      sendJson(response, 200, jobView(job))
    })
    .delete('/jobs/:id', async ({ params }, response) =>
      sendJson(response, 200, jobView(await queues.remove(idOf(params.id)))),
    )
    .post('/jobs/:id/assign', async (request, response) => {
      const { machine } = await jsonBody(request, assignBody)
      sendJson(response, 200, jobView(await assignJob(services, idOf(request.params.id), machine)))
    })
    .delete('/queues/:machine', async ({ params }, response) =>
      sendJson(response, 200, (await queues.clear(params.machine)).map(jobView)),
    )
    .post('/queues/:machine/retry', async ({ params, query }, response) =>
      sendJson(response, 200, (await queues.retry(params.machine, expected(query.job))).map(jobView)),
    )
    .post('/queues/:machine/skip', async ({ params, query }, response) =>
      sendJson(response, 200, (await queues.skip(params.machine, expected(query.job))).map(jobView)),
    )
}
