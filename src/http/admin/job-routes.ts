import { Router } from 'express'
import { ZygoteError } from '../../base/errors.js'
import { textOf } from '../../base/params.js'
import type { Job } from '../../store/records.js'
import { sendJson } from '../server/respond.js'
import { addJobsBody } from './api-requests.js'
import type { QueuedView } from './api-types.js'
import { warningHeaders } from './gem-queue-routes.js'
import { jsonBody } from './json-body.js'
import type { AdminServices } from './services.js'
import { jobView } from './views.js'

function idOf(text: string): number {
  if (!/^\d{1,15}$/.test(text)) throw new ZygoteError(`"${text}" is not a job's number.`, 'invalid')
  return Number(text)
}

/** `/api/jobs…` and `/api/queues…`. */
export function apiJobRoutes({ queues, store }: AdminServices): Router {
  const list = async (machine: string | undefined, withEnded: boolean): Promise<Job[]> => {
    const ended = withEnded ? await (machine === undefined ? store.jobs('ended') : queues.ended(machine)) : []
    return [
      ...ended,
      ...(machine === undefined ? [...(await queues.all()).values()].flat() : await queues.list(machine)),
    ]
  }
  /** With `?job=`, someone who is looking at an old list cannot act on the job behind the one that they mean. */
  const atFront = async (machine: string, expected: string | undefined): Promise<string> => {
    if (expected === undefined || (await queues.list(machine))[0]?.id === idOf(expected)) return machine
    throw new ZygoteError(`Job ${expected} is no longer at the front of the queue of ${machine}.`, 'conflict')
  }
  return Router()
    .get('/jobs', async ({ query }, response) =>
      sendJson(response, 200, (await list(textOf(query.machine), query.ended === 'true')).map(jobView)),
    )
    .post('/jobs', async (request, response) => {
      const { jobs, warnings } = await queues.add((await jsonBody(request, addJobsBody)).jobs)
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
    .delete('/queues/:machine', async ({ params }, response) =>
      sendJson(response, 200, (await queues.clear(params.machine)).map(jobView)),
    )
    .post('/queues/:machine/retry', async ({ params, query }, response) =>
      sendJson(
        response,
        200,
        (await queues.retry(await atFront(params.machine, textOf(query.job)))).map(jobView),
      ),
    )
    .post('/queues/:machine/skip', async ({ params, query }, response) =>
      sendJson(
        response,
        200,
        (await queues.skip(await atFront(params.machine, textOf(query.job)))).map(jobView),
      ),
    )
}
