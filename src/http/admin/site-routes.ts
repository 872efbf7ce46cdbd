import { Router } from 'express'
import type { Core } from '../../app/core.js'
import { renderPreview } from '../../diagnose/preview.js'
import { previewBody } from './api-requests.js'
import type { CellView, PreviewView } from './api-types.js'
import type { Controls } from './controls.js'
import { jsonBody } from './json-body.js'
import { sendJson } from '../server/respond.js'

export const LONGEST_PREVIEW = 256_000

/** `/api/status`, `/api/cells`, `/api/preview` and `/api/openapi.json`. */
export function apiSiteRoutes(core: Core, controls: Controls): Router {
  const { site, freshSite = site } = core
  return Router()
    .get('/status', async (_, response) => sendJson(response, 200, await controls.status()))
    .get('/cells', (_, response) => {
      const views = [...freshSite().catalogue.choices.values()].map((choice): CellView => ({
        symbol: choice.symbol,
        label: 'label' in choice ? choice.label : choice.symbol,
        kind: choice.kind,
      }))
      sendJson(response, 200, views)
    })
    .post('/preview', async (request, response) => {
      const { cell: target, machine, params } = await jsonBody(request, previewBody)
      freshSite()
      const url = await controls.urlFor(machine)
      const { status, body } = await renderPreview(core, { target, machine, params, url })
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
