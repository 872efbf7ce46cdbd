import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { ZygoteError } from '../../base/errors.js'
import { decodePath } from '../../base/nested-query.js'
import { declaredSize, type UpstreamCache } from '../../download/cache.js'
import { Upstream } from '../../download/upstream.js'
import type { Exchange, Routes } from '../server/exchange.js'
import { writeHead } from '../server/head.js'
import { sendFile, type Sent } from '../server/send-file.js'
import { recordSent } from './sent-files.js'
import type { BootServices } from './services.js'

// Lists of what may pass, so that no cookie, challenge or echoed credential does.
const REQUEST_HEADERS = [
  'range',
  'if-range',
  'if-match',
  'if-none-match',
  'if-unmodified-since',
  'if-modified-since',
  'accept',
  'cache-control',
  'pragma',
]
const RESPONSE_HEADERS = ['content-type', 'content-range', 'accept-ranges', 'etag', 'last-modified']

/** A page from an upstream must not run with the dashboard's origin. */
const INERT = { 'content-security-policy': 'sandbox', 'x-content-type-options': 'nosniff' }

/** `/upstream/<name>/…`. */
export function upstreamRoutes(services: BootServices, cache: UpstreamCache): Routes {
  return { upstream: { methods: ['GET'], handle: (exchange) => proxy(services, cache, exchange) } }
}

async function proxy(services: BootServices, cache: UpstreamCache, exchange: Exchange): Promise<void> {
  const { rest, query, isHead } = exchange
  const [, encoded = '', file = ''] = /^([^/]*)(.*)$/.exec(rest) ?? []
  const name = decodePath(encoded)
  const { upstreams } = services.site().settings
  const settings = Object.hasOwn(upstreams, name) ? upstreams[name] : undefined
  if (!settings?.public) throw new ZygoteError(`There is no public upstream "${name}".`, 'missing')

  const upstream = new Upstream(name, settings)
  const path = `${file}${query && `?${query}`}`
  const began = services.clock()
  const found =
    settings.cache > 0
      ? await cache.lookUp(upstream, path, isHead, exchange.request.headers)
      : ({ kind: 'pass' } as const)
  const sent =
    found.kind === 'file'
      ? await sendFile(exchange, found.file, { ...found.headers, ...INERT, 'x-cache': found.how })
      : await passOn(
          exchange,
          ('response' in found ? found.response : undefined) ?? (await ask(exchange, upstream, path)),
        )
  // An installer fetches hundreds of small packages, which would push its boot out of the history.
  if (sent && (!sent.complete || sent.bytes > 5_000_000))
    recordSent(services, exchange, 'download', `${name}${file}`, sent, began)
}

function ask({ request, response }: Exchange, upstream: Upstream, path: string): Promise<Response> {
  const abort = new AbortController()
  response.once('close', () => abort.abort())
  const headers = REQUEST_HEADERS.flatMap((header) =>
    header in request.headers ? [[header, String(request.headers[header])]] : [],
  )
  return upstream.fetch(path, {
    method: request.method,
    headers,
    verbatim: true,
    signal: abort.signal,
  })
}

async function passOn({ response }: Exchange, answer: Response): Promise<Sent | undefined> {
  const size = declaredSize(answer)
  const headers = Object.fromEntries(
    [...answer.headers].filter(([header, value]) => RESPONSE_HEADERS.includes(header) && value !== ''),
  )
  if (answer.status >= 400) {
    // An error page may quote the request, credentials included.
    await answer.body?.cancel()
    const text = `The upstream answered ${answer.status}.\n`
    const { 'content-range': range } = headers
    return void writeHead(response, answer.status, {
      'content-type': 'text/plain',
      'content-length': text.length,
      ...(answer.status === 416 && range !== undefined && { 'content-range': range }),
    }).end(text)
  }
  writeHead(response, answer.status, {
    ...headers,
    ...INERT,
    ...(size !== undefined && { 'content-length': size }),
  })
  if (!answer.body) return void response.end()
  let bytes = 0
  const body = Readable.fromWeb(answer.body).on('data', (chunk: Buffer) => (bytes += chunk.length))
  const complete = await pipeline(body, response).then(
    () => true,
    () => false,
  )
  return { bytes, complete, partial: answer.status === 206 }
}
