import type { RequestListener } from 'node:http'
import express, { type NextFunction, type Request, type Response } from 'express'
import { messageOf, ZygoteError } from '../base/errors.js'
import type { Core } from '../site/core.js'
import { refusalOf } from './access.js'
import { apiBackupRoutes } from './api-backup-routes.js'
import { apiJobRoutes } from './api-job-routes.js'
import { apiMachineRoutes } from './api-machine-routes.js'
import { gemQueueRoutes } from './gem-queue-routes.js'
import { parseFields } from './request.js'
import { sendJson, statusOf } from './respond.js'

/** The first segments of the paths that reach this application. Every one of them is behind the access rule. */
export const ADMIN_SEGMENTS: readonly string[] = ['queue', 'api', 'ui', 'metrics']

export interface AdminOptions {
  readonly core: Core
  readonly token: string
}

export function adminApplication({ core, token }: AdminOptions): RequestListener {
  const application = express()
  application.disable('x-powered-by').set('query parser', (query: string | null) => parseFields(query ?? ''))
  application.use((request, response, next) => {
    const error = refusalOf(request, token)
    if (error === undefined) next()
    else sendJson(response, 401, { error }, { 'www-authenticate': 'Bearer' })
  })
  application.use('/queue', gemQueueRoutes(core.queues))
  application.use('/api', apiJobRoutes(core), apiMachineRoutes(core), apiBackupRoutes(core))
  application.use(({ method, path }) => {
    throw new ZygoteError(`There is no route ${method} ${path}.`, 'missing')
  })
  application.use((error: unknown, _: Request, response: Response, _next: NextFunction) => {
    const status = error instanceof URIError ? 400 : statusOf(error)
    if (status === 500) core.log.error({}, `An administrative request failed: ${messageOf(error)}`)
    if (response.headersSent) response.destroy()
    else sendJson(response, status, { error: messageOf(error) })
  })
  return application
}
