import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import { messageOf, ZygoteError } from '../base/errors.js'
import type { InFlight } from '../base/in-flight.js'
import type { UpstreamCache } from '../download/cache.js'
import type { Images } from '../media/images/images.js'
import type { Libc } from '../net/libc.js'
import { serverUrl } from '../site/server-url.js'
import type { Site } from '../site/site.js'
import type { AdminServices } from './admin/services.js'
import { bootRoutes } from './boot/boot-routes.js'
import { fileRoutes } from './boot/file-routes.js'
import { imageRoutes } from './boot/image-routes.js'
import { isoSender } from './boot/iso-files.js'
import { jobRoutes } from './boot/job-routes.js'
import { localRoutes } from './boot/local-routes.js'
import { mediaRoutes } from './boot/media-routes.js'
import type { BootServices } from './boot/services.js'
import { ztpRoutes } from './boot/switch-routes.js'
import { upstreamRoutes } from './boot/upstream-routes.js'
import { workerRoutes } from './boot/worker-routes.js'
import { BodyWriter } from './server/body-writer.js'
import { logExchange } from './server/debug.js'
import type { Route } from './server/exchange.js'
import { clientOf } from './server/request.js'
import { send, statusOf } from './server/respond.js'
import { isAdministrative, targetOf } from './server/target.js'

export interface ApplicationOptions {
  readonly services: BootServices
  readonly admin: AdminServices
  readonly token: string
  readonly cache: UpstreamCache
  readonly images: Images
  readonly libc: Libc | undefined
  readonly requests: InFlight
  /** What keeps the server from doing its whole job; empty if nothing does. */
  readonly troubles: () => readonly string[]
}

const PLAIN_HOST = /^[a-z0-9.-]{1,253}(:\d{1,5})?$/i

/** The boot routes are plain functions, because Express would cost them most of their speed. It serves administration. */
export function httpApplication(options: ApplicationOptions): RequestListener {
  const { services, cache, troubles } = options
  const health: Route = {
    methods: ['GET'],
    handle({ response }) {
      const found = troubles()
      send(response, found.length > 0 ? 503 : 200, `${found.join('\n') || 'ok'}\n`)
    },
  }
  const sendFromIso = isoSender(services)
  const routes = new Map(
    Object.entries({
      ...bootRoutes(services),
      ...jobRoutes(services),
      ...fileRoutes(services, sendFromIso),
      ...mediaRoutes(services, sendFromIso),
      ...imageRoutes(services, options.images),
      ...ztpRoutes(services),
      ...upstreamRoutes(services, cache),
      ...localRoutes(services),
      ...workerRoutes(services),
      healthz: health,
    }),
  )
  // Loaded on first use, which takes Express out of the time to start.
  let admin: Promise<RequestListener> | undefined
  const loadAdmin = async (): Promise<RequestListener> =>
    (await import('./admin/admin.js')).adminApplication(options.admin, options.token)
  const bodyWriter = new BodyWriter(options.libc)
  const baseUrl = baseUrlFinder(services)
  const debug = process.env.DEBUG !== undefined

  const dispatch = async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
    const target = targetOf(request)
    if (isAdministrative(target)) {
      // Only at the start: further on, an empty part is a name that a script has left out.
      request.url = request.url?.replace(/^\/+/, '/')
      return (await (admin ??= loadAdmin()))(request, response)
    }
    const { segment, rest, query } = target
    const route = routes.get(segment)
    if (!route) throw new ZygoteError('There is nothing here. A boot starts at /.', 'missing')
    const isHead = request.method === 'HEAD'
    if (!route.methods.includes(isHead ? 'GET' : (request.method ?? ''))) {
      return send(response, 405, `Use ${route.methods.join(' or ')}.\n`, {
        allow: [...route.methods, 'HEAD'].join(', '),
      })
    }
    await route.handle({
      request,
      response,
      rest,
      query,
      isHead,
      ip: clientOf(request),
      url: baseUrl(request),
      bodyWriter,
    })
  }

  return (request, response) => {
    if (debug) logExchange(request, response, services.log)
    const answered = dispatch(request, response).catch((error: unknown) => {
      if (!(error instanceof ZygoteError))
        services.log.error(
          {},
          `${request.method ?? ''} /${targetOf(request).segment} failed: ${messageOf(error)}`,
        )
      if (response.headersSent) response.destroy()
      else send(response, statusOf(error), `${messageOf(error)}\n`)
    })
    options.requests.add(answered)
  }
}

/** The name that the client reached us by is one that it can reach us by again. */
function baseUrlFinder({ site }: BootServices): (request: IncomingMessage) => string {
  let last:
    { readonly site: Site; readonly host: string; readonly port: number; readonly url: string } | undefined
  return ({ headers: { host = '' }, socket }) => {
    const port = socket.localPort ?? 80
    if (last?.host === host && last.port === port && last.site === site()) return last.url
    if (!PLAIN_HOST.test(host) || !URL.canParse(`http://${host}`))
      return serverUrl(site().settings.http, socket.localAddress ?? '', port)
    last = { site: site(), host, port, url: serverUrl(site().settings.http, host, port) }
    return last.url
  }
}
