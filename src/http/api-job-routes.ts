import { Router } from 'express'
import { ZygoteError } from '../base/errors.js'
import { textOf } from '../base/params.js'
import * as field from '../config/fields.js'
import { jobRequestSchema } from '../config/queue-file.js'
import type { Core } from '../site/core.js'
import type { Job } from '../store/records.js'
import type { QueuedView } from './api-types.js'
import { warningHeaders } from './gem-queue-routes.js'
import { jsonBody } from './json-body.js'
import { sendJson } from './respond.js'
import { jobView } from './views.js'

const addSchema = field.section({ jobs: field.oneOrMore(jobRequestSchema) })

function idOf(text: string): number {
  if (!/^\d{1,15}$/.test(text)) throw new ZygoteError(`"${text}" is not a job's number.`, 'invalid')
  return Number(text)
}

/** `/api/jobs…` and `/api/queues…`. */
export function apiJobRoutes({ queues, store }: Core): Router {
  const list = async (machine: string | undefined, withEnded: boolean): Promise<Job[]> => {
    const ended = withEnded ? await (machine === undefined ? store.jobs('ended') : queues.ended(machine)) : []
    return [
      ...ended,
      ...(machine === undefined ? [...(await queues.all()).values()].flat() : await queues.list(machine)),
    ]
  }
  return Router()
    .get('/jobs', async ({ query }, response) =>
      sendJson(response, 200, (await list(textOf(query.machine), query.ended === 'true')).map(jobView)),
    )
    .post('/jobs', async (request, response) => {
      const { jobs, warnings } = await queues.add((await jsonBody(request, addSchema)).jobs)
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
    .post('/queues/:machine/retry', async ({ params }, response) =>
      sendJson(response, 200, (await queues.retry(params.machine)).map(jobView)),
    )
    .post('/queues/:machine/skip', async ({ params }, response) =>
      sendJson(response, 200, (await queues.skip(params.machine)).map(jobView)),
    )
}
