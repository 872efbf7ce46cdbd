import { Router, type Request, type Response } from 'express'
import { ZygoteError } from '../../base/errors.js'
import { isParams, textOf, type Params } from '../../base/params.js'
import { namedQueues } from '../../jobs/all-queues.js'
import { entryOf } from '../../jobs/exported.js'
import type { Queued } from '../../jobs/queues.js'
import type { JobRequest } from '../../site/queue-file.js'
import type { Job } from '../../store/records.js'
import { LARGEST_ADMIN_BODY, LARGEST_BODY, paramsOf, parseBody, readBody } from '../server/request.js'
import { headerText, sendJson } from '../server/respond.js'
import type { AdminServices } from './services.js'

const WARNING_HEADER = 'Zygote-Warning'

export function warningHeaders(warnings: readonly string[]): Record<string, string[]> {
  return warnings.length > 0 ? { [WARNING_HEADER]: warnings.slice(0, 5).map(headerText) } : {}
}

/** All or nothing, with every warning that can be given beforehand. */
export async function addJobs(services: AdminServices, requests: readonly JobRequest[]): Promise<Queued> {
  const { jobs, warnings } = await services.queues.add(requests)
  return { jobs, warnings: [...warnings, ...(await services.preflight(jobs))] }
}

function entriesOf(jobs: readonly Job[]): Params[] {
  return jobs.map((job) => entryOf(job))
}

function nameOf(text: string | undefined): string {
  const name = text?.trim()
  if (!name) throw new ZygoteError('Name the machine, as in /queue/<sku> or /queue?sku=<sku>.', 'invalid')
  return name
}

/** `/queue…`, as the Ruby gem had it. */
export function gemQueueRoutes(services: AdminServices): Router {
  const { queues } = services
  const clear = async (name: string | undefined, response: Response): Promise<void> => {
    await queues.clear(nameOf(name))
    sendJson(response, 200, [])
  }
  const bodyOf = async (request: Request, limit: number): Promise<Params> =>
    paramsOf(await parseBody(request, await readBody(request, limit)))

  return Router()
    .get('/', async (_, response) => {
      sendJson(
        response,
        200,
        Object.fromEntries(
          [...(await namedQueues(services))].map(([name, jobs]) => [
            name,
            jobs.map(({ job, recipient }) => entryOf(job, recipient)),
          ]),
        ),
      )
    })
    .get('/:sku', async ({ params }, response) =>
      sendJson(response, 200, entriesOf(await queues.list(nameOf(params.sku)))),
    )
    .delete('/', ({ query }, response) => clear(textOf(query.sku), response))
    .delete('/:sku', ({ params }, response) => clear(params.sku, response))
    .post('/bulk', async (request, response) => {
      const body = await bodyOf(request, LARGEST_ADMIN_BODY)
      const { warnings } = await addJobs(
        services,
        Object.entries(body).flatMap(([name, entries]) => bulkRequests(name, entries)),
      )
      const lists = await Promise.all(
        Object.keys(body).map(async (name) => [name, entriesOf(await queues.list(name))] as const),
      )
      sendJson(response, 200, Object.fromEntries(lists), warningHeaders(warnings))
    })
    .post('/:sku/:symbol', async (request, response) => {
      const machine = nameOf(request.params.sku)
      const params = { ...(request.query as Params), ...(await bodyOf(request, LARGEST_BODY)) }
      const { warnings } = await addJobs(services, [{ machine, cell: request.params.symbol, params }])
      sendJson(response, 200, entriesOf(await queues.list(machine)), warningHeaders(warnings))
    })
}

function bulkRequests(name: string, entries: unknown): JobRequest[] {
  return [entries].flat().map((params, index) => {
    const origin = `Entry ${index + 1} of ${name}`
    const cell = isParams(params) ? textOf(params.selected_cell) : undefined
    if (!isParams(params) || !cell)
      throw new ZygoteError(
        `${origin} must be an object with "selected_cell". Nothing was queued.`,
        'invalid',
      )
    return { machine: nameOf(name), cell, params, origin }
  })
}
