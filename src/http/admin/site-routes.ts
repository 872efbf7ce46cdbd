import { Router } from 'express'
import { textOf } from '../../base/params.js'
import { sendJson } from '../server/respond.js'
import { previewBody } from './api-requests.js'
import type { MediaView, PreviewView } from './api-types.js'
import { cellViews } from './cell-views.js'
import { jsonBody } from './json-body.js'
import type { AdminServices } from './services.js'

export const LONGEST_PREVIEW = 256_000

/** `/api/status`, `/api/cells`, `/api/media`, `/api/preview` and `/api/openapi.json`. */
export function apiSiteRoutes(services: AdminServices): Router {
  const { freshSite } = services
  return Router()
    .get('/status', async (_, response) => sendJson(response, 200, await services.status()))
    .get('/cells', async ({ query }, response) =>
      sendJson(response, 200, cellViews(await freshSite(), textOf(query.symbol))),
    )
    .get('/media', async (_, response) => {
      const { mediaRows } = await import('../../media/listing.js')
      sendJson(response, 200, mediaRows(await freshSite()) satisfies MediaView[])
    })
    .post('/preview', async (request, response) => {
      const { cell: target, machine, params } = await jsonBody(request, previewBody)
      await freshSite()
      const { status, body } = await services.preview(target, machine, params)
      const text = body.toString('utf8', 0, LONGEST_PREVIEW)
      sendJson(response, 200, {
        status,
        text,
        truncated: body.length > LONGEST_PREVIEW,
      } satisfies PreviewView)
    })
    .get('/openapi.json', async (_, response) =>
      sendJson(response, 200, (await import('./openapi.js')).openApiDocument()),
    )
}
