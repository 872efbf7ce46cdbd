import { createHash } from 'node:crypto'
import { once } from 'node:events'
import type { IncomingMessage } from 'node:http'
import { pipeline, Readable, type Transform } from 'node:stream'
import zlib from 'node:zlib'
import { MINUTE } from '../base/time.js'
import { httpRequest } from './http-client.js'
import { basicAuthentication } from './http-proxy.js'

export interface FetchOptions extends RequestInit {
  /** Gives the bytes that curl would save: no compression is asked for, and none is undone. */
  readonly verbatim?: boolean
}

const MOST_REDIRECTS = 20
const FOR_ONE_ORIGIN = ['authorization', 'cookie', 'proxy-authorization']
const PATIENCE = { connect: MINUTE, idle: 5 * MINUTE }
/** A small body is taken in even if nobody reads it, which frees its connection. */
const READ_AHEAD = 65_536

/** Some servers leave out the end of a compressed stream, and browsers and curl let them. */
const LENIENT = { finishFlush: zlib.constants.Z_SYNC_FLUSH }
const DECODERS = new Map<string, () => Transform>([
  ['gzip', () => zlib.createGunzip(LENIENT)],
  ['x-gzip', () => zlib.createGunzip(LENIENT)],
  ['deflate', () => zlib.createInflate(LENIENT)],
  ['br', () => zlib.createBrotliDecompress({ finishFlush: zlib.constants.BROTLI_OPERATION_FLUSH })],
])

/** `fetch`, by way of our own client. `credentials` go only to the first origin, wherever it redirects. */
export async function httpFetch(
  start: URL | string,
  init: FetchOptions = {},
  credentials: Headers = new Headers(),
): Promise<Response> {
  let [url, request] = [new URL(start), init]
  const { origin } = url
  let login: { readonly origin: string; readonly value: string } | undefined
  for (let hops = 0; hops <= MOST_REDIRECTS; hops++) {
    const headers = new Headers(request.headers)
    if (url.origin !== origin) for (const name of FOR_ONE_ORIGIN) headers.delete(name)
    if (url.username || url.password) {
      login = { origin: url.origin, value: basicAuthentication(url) }
      url.username = url.password = ''
    }
    if (url.origin === login?.origin) headers.set('authorization', login.value)
    if (url.origin === origin) credentials.forEach((value, name) => headers.set(name, value))
    const response = await exchange(url, { ...request, headers }).catch((error: unknown) => {
      init.signal?.throwIfAborted()
      throw error
    })
    const location = response.headers.get('location')
    if (
      init.redirect === 'manual' ||
      ![301, 302, 303, 307, 308].includes(response.status) ||
      location === null
    )
      return init.integrity ? verified(response, init.integrity) : response
    await response.body?.cancel()
    url = new URL(
      location.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`),
      url,
    )
    if (response.status < 307 && request.method !== 'HEAD')
      request = { ...request, method: 'GET', body: null }
  }
  throw new Error('it redirects in a loop')
}

async function exchange(url: URL, { signal, verbatim, ...init }: FetchOptions): Promise<Response> {
  // Request checks the options, and encodes every kind of body.
  const request = new Request(url, init)
  const streamed = Symbol.asyncIterator in Object(init.body)
  const body =
    request.body && (streamed ? Readable.from(request.body) : Buffer.from(await request.arrayBuffer()))
  const encodings = url.protocol === 'https:' ? 'br, gzip, deflate' : 'gzip, deflate'
  const headers = {
    accept: '*/*',
    'accept-encoding': verbatim === true || request.headers.has('range') ? 'identity' : encodings,
    'user-agent': 'node',
    ...Object.fromEntries(request.headers),
    ...(body instanceof Buffer && { 'content-length': String(body.length) }),
    ...(streamed && !request.headers.has('content-length') && { 'transfer-encoding': 'chunked' }),
    host: url.host,
  }
  const { method } = request
  const answer = await httpRequest({ method, url, headers, body, signal, patience: PATIENCE })
  const { statusCode: status = 0, statusMessage: statusText, headersDistinct } = answer
  const empty = method === 'HEAD' || [204, 205, 304].includes(status)
  if (empty) answer.resume()
  const response = new Response(empty ? null : bodyOf(answer, signal, verbatim), {
    status: Math.min(status, 599),
    headers: Object.entries(headersDistinct).flatMap(([name, all = []]) => all.map((one) => [name, one])),
  })
  // The constructor takes no URL, and not every status line that a server may send.
  return Object.defineProperties(response, {
    url: { value: url.href },
    status: { value: status },
    statusText: { value: statusText },
  })
}

function bodyOf(
  answer: IncomingMessage,
  signal: RequestInit['signal'],
  verbatim: boolean = false,
): ReadableStream<Uint8Array> {
  const chunks = decoded(answer, verbatim)
  return new ReadableStream<Uint8Array>(
    {
      async pull(controller): Promise<void> {
        const next = await chunks.next().catch((cause: unknown) => {
          signal?.throwIfAborted()
          throw new TypeError('terminated', { cause })
        })
        if (next.done) controller.close()
        else controller.enqueue(new Uint8Array(next.value.buffer, next.value.byteOffset, next.value.length))
      },
      cancel: () => void answer.destroy(),
    },
    new ByteLengthQueuingStrategy({ highWaterMark: READ_AHEAD }),
  )
}

/** With a coding that is not known, the bytes are left as they came. */
async function* decoded(answer: IncomingMessage, verbatim: boolean): AsyncGenerator<Buffer, void> {
  const stated = verbatim ? undefined : answer.headers['content-encoding']
  const codings = stated?.toLowerCase().split(/\s*,\s*/) ?? []
  const decoders = codings.flatMap((coding) => DECODERS.get(coding) ?? [])
  // "deflate" should have a zlib header, but some servers send none (RFC 9110, 8.4.1.2).
  if (codings.at(-1) === 'deflate' && ((await firstByte(answer)) & 0x0f) !== 8)
    decoders.splice(-1, 1, () => zlib.createInflateRaw(LENIENT))
  let body: Readable = answer
  if (decoders.length === codings.length)
    for (const decoder of decoders.reverse()) body = pipeline(body, decoder(), () => undefined)
  yield* body as AsyncIterable<Buffer>
}

async function firstByte(answer: IncomingMessage): Promise<number> {
  if (!answer.complete) await once(answer, 'readable')
  const chunk = answer.read() as Buffer | null
  if (chunk) answer.unshift(chunk)
  return chunk?.[0] ?? 0
}

/** Subresource Integrity: of the digests given, one of the strongest kind must match. */
async function verified(response: Response, integrity: string): Promise<Response> {
  const kind = ['sha512', 'sha384', 'sha256'].find((name) => integrity.includes(`${name}-`))
  if (kind === undefined) return response
  const digest = createHash(kind).update(Buffer.from(await response.clone().arrayBuffer()))
  const given = integrity.replaceAll('+', '-').replaceAll('/', '_')
  if (given.includes(`${kind}-${digest.digest('base64url')}`)) return response
  throw new Error('integrity mismatch')
}
