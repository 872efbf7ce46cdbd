import type { RequestListener } from 'node:http'
import express, { type NextFunction, type Request, type Response, type Router } from 'express'
import { messageOf, ZygoteError } from '../../base/errors.js'
import { parseFields } from '../../base/nested-query.js'
import { SharedName } from '../../machines/look-up.js'
import { send, sendJson, statusOf } from '../server/respond.js'
import { refusalOf } from './access.js'
import { apiBackupRoutes } from './backup-routes.js'
import { Dashboard } from './dashboard.js'
import { gemQueueRoutes } from './gem-queue-routes.js'
import { apiJobRoutes } from './job-routes.js'
import { apiMachineRoutes } from './machine-routes.js'
import type { AdminServices } from './services.js'
import { apiSiteRoutes } from './site-routes.js'

/** Everything under /api. openapi.ts describes each route, and a test holds the two together. */
export function apiRouters(services: AdminServices): Router[] {
  return [
    apiJobRoutes(services),
    apiMachineRoutes(services),
    apiSiteRoutes(services),
    apiBackupRoutes(services),
  ]
}

export function adminApplication(services: AdminServices, token: string): RequestListener {
  const application = express()
  const dashboard = new Dashboard()
  application.disable('x-powered-by').set('query parser', (query: string | null) => parseFields(query ?? ''))
  application.use(async (request, response, next) => {
    const error = refusalOf(request, token)
    const challenge = { 'www-authenticate': 'Bearer' }
    if (error === undefined) next()
    // The page holds no data, and asks for the token when the API refuses it.
    else if (request.method === 'GET' && /^\/ui\/?$/.test(request.path))
      await dashboard.send(response, 401, challenge)
    else sendJson(response, 401, { error }, challenge)
  })
  // A name means what the files say now, even if they were saved a moment ago.
  application.use(
    ['/queue', '/api/jobs', '/api/queues', '/api/machines', '/api/selection', '/api/names'],
    async (_request, _response, next) => {
      await services.freshSite()
      next()
    },
  )
  application.use('/queue', gemQueueRoutes(services))
  application.use('/api', apiRouters(services))
  application.get('/ui', (_, response) => dashboard.send(response, 200))
  application.get('/metrics', async (_, response) => {
    const { type, text } = await services.metrics()
    send(response, 200, text, { 'content-type': type })
  })
  application.use(({ method, path }) => {
    throw new ZygoteError(`There is no route ${method} ${path}.`, 'missing')
  })
  application.use((error: unknown, _: Request, response: Response, _next: NextFunction) => {
    const status = error instanceof URIError ? 400 : statusOf(error)
    if (status === 500) services.log.error({}, `An administrative request failed: ${messageOf(error)}`)
    if (response.headersSent) response.destroy()
    else
      sendJson(response, status, {
        error: messageOf(error),
        machines: error instanceof SharedName ? error.ids : undefined,
      })
  })
  return application
}
