import { once } from 'node:events'
import {
  Agent,
  request,
  type ClientRequestArgs,
  type IncomingHttpHeaders,
  type IncomingMessage,
} from 'node:http'
import { isIP, type Socket } from 'node:net'
import { Readable } from 'node:stream'
import { urlToHttpOptions } from 'node:url'
import { codeOf, messageOf, ZygoteError } from '../base/errors.js'
import { formatDuration } from '../base/time.js'
import { dial } from './http-dial.js'
import { hostOf, portOf, proxyFor, type WebProxy } from './http-proxy.js'

// Every HTTP request that Zygote makes leaves through `httpRequest`.

/** Which certificates to accept, beyond those that the system trusts. */
export interface Trust {
  readonly insecure?: boolean | undefined
  /** SHA-256 in lower-case hex. With it, no other certificate is accepted. */
  readonly fingerprint?: string | undefined
}

export interface HttpRequest {
  readonly method: string
  /** A user name and password in it are sent as Basic authentication. */
  readonly url: URL
  readonly headers?: Readonly<Record<string, string>>
  readonly body?: string | Buffer | Readable | null | undefined
  readonly signal?: AbortSignal | null | undefined
  /** How long the other side may be silent, before the connection is made and after. */
  readonly patience?: { readonly connect: number; readonly idle: number }
  /** With it, the request has a connection of its own, which no other will use. */
  readonly trust?: Trust
  /** For what is on the local network: no web proxy is used. */
  readonly direct?: boolean
}

export interface HttpAnswer {
  readonly status: number
  readonly headers: IncomingHttpHeaders
  readonly text: string
}

export class UntrustedCertificate extends ZygoteError {
  constructor(
    why: string,
    readonly fingerprint: string,
  ) {
    super(`its certificate is not trusted (${why})`, 'upstream')
  }
}

const LARGEST_ANSWER = 2_000_000

type Opening = ClientRequestArgs & { readonly open: () => Promise<Socket> }

/** Leaves the making of a connection to the request that needs it. */
function newAgent(keepAlive: boolean): Agent {
  return Object.assign(new Agent(keepAlive ? { keepAlive, timeout: 5000 } : {}), {
    createConnection({ open }: Opening, done: (error: unknown, socket?: Socket) => void): void {
      open().then((socket) => done(null, socket), done)
    },
  })
}

const pools = { plain: newAgent(true), tls: newAgent(true) }

/** Resolves once the headers of the answer have come. Follows no redirect, and decodes nothing. */
export async function httpRequest(asked: HttpRequest): Promise<IncomingMessage> {
  const { method, url, headers, body, patience, trust } = asked
  const signal = asked.signal ?? undefined
  const isTls = url.protocol === 'https:'
  if (!isTls && url.protocol !== 'http:') throw new Error(`${url.protocol} is neither http: nor https:`)
  const proxy = asked.direct ? undefined : proxyFor(url)
  const forwarder = isTls || proxy?.socks ? undefined : proxy
  const options: Opening = {
    ...urlToHttpOptions(url),
    protocol: 'http:',
    port: portOf(url),
    ...(forwarder && { path: url.origin + url.pathname + url.search }),
    method,
    headers: { host: url.host, ...headers, ...forwarder?.headers },
    signal,
    agent: trust ? newAgent(false) : pools[isTls ? 'tls' : 'plain'],
    open: () => connection(asked, proxy),
  }
  const outgoing = request(options).on('error', () => undefined)
  if (patience) outgoing.setTimeout(patience.idle, () => outgoing.destroy(silence(patience.idle)))
  if (body instanceof Readable) body.on('error', (error) => outgoing.destroy(error)).pipe(outgoing)
  else outgoing.end(body)
  const [answer] = (await once(outgoing, 'response', { signal })) as [IncomingMessage]
  if (!forwarder || answer.statusCode !== 407) return answer
  answer.destroy()
  throw new Error(`${forwarder.name} failed: ${refusal(407)}`)
}

const silence = (waited: number): Error => new Error(`no answer for ${formatDuration(waited)}`)

async function connection(asked: HttpRequest, proxy: WebProxy | undefined): Promise<Socket> {
  const { url, patience, trust } = asked
  const isTls = url.protocol === 'https:'
  const abort = new AbortController()
  const { signal } = abort
  const giveUp = (): void => abort.abort(asked.signal?.reason)
  asked.signal?.throwIfAborted()
  asked.signal?.addEventListener('abort', giveUp)
  const timer = patience?.connect
    ? setTimeout(() => abort.abort(silence(patience.connect)), patience.connect)
    : undefined
  let socket: Socket | undefined
  let atFault = proxy
  try {
    socket = await dial(proxy?.host ?? hostOf(url), proxy?.port ?? portOf(url), signal)
    if (proxy?.isTls) socket = await secure(socket, proxy.host, {}, signal)
    if (proxy?.socks)
      await (await import('./http-socks.js')).socksTunnel(socket, proxy, proxy.socks, url, signal)
    else if (proxy && isTls) await tunnel(socket, proxy, url, signal)
    atFault = undefined
    return isTls ? await secure(socket, hostOf(url), trust, signal) : socket
  } catch (error) {
    socket?.destroy()
    const why: unknown = signal.aborted ? signal.reason : error
    throw atFault ? new Error(`${atFault.name} failed: ${messageOf(why)}`) : why
  } finally {
    clearTimeout(timer)
    asked.signal?.removeEventListener('abort', giveUp)
  }
}

/** One small exchange, read whole within `timeout`. Errors are clauses. */
export async function httpCall(call: HttpRequest & { readonly timeout: number }): Promise<HttpAnswer> {
  const deadline = AbortSignal.timeout(call.timeout)
  const signal = call.signal ? AbortSignal.any([deadline, call.signal]) : deadline
  try {
    const response = await httpRequest({ trust: {}, ...call, signal })
    let text = ''
    for await (const chunk of response.setEncoding('utf8'))
      if ((text += String(chunk)).length > LARGEST_ANSWER) throw new Error('its answer is too large')
    return { status: response.statusCode ?? 0, headers: response.headers, text }
  } catch (error) {
    if (error instanceof ZygoteError) throw error
    if (deadline.aborted)
      throw new ZygoteError(`it did not answer within ${formatDuration(call.timeout)}`, 'timeout')
    throw new ZygoteError(`it cannot be reached (${codeOf(error) ?? messageOf(error)})`, 'upstream')
  }
}

/** The certificate is judged before a byte of the request, and so of its credentials, is sent. */
async function secure(
  plain: Socket,
  host: string,
  trust: Trust | undefined,
  signal: AbortSignal,
): Promise<Socket> {
  const { insecure, fingerprint } = trust ?? {}
  // TLS takes long to load, and most commands never need it.
  const [{ connect }, { systemTrust }] = await Promise.all([
    import('node:tls'),
    import('./http-authorities.js'),
  ])
  if (plain.destroyed) throw new Error('it closed the connection')
  const socket = connect({
    socket: plain,
    host,
    secureContext: systemTrust(),
    ...(trust && { rejectUnauthorized: false }),
    ...(isIP(host) === 0 && { servername: host }),
  }).on('error', () => undefined)
  try {
    await once(socket, 'secureConnect', { signal })
    if (!trust) return socket
    const seen = socket.getPeerCertificate().fingerprint256.replaceAll(':', '').toLowerCase()
    if (fingerprint === undefined ? socket.authorized || insecure : seen === fingerprint) return socket
    throw new UntrustedCertificate(
      fingerprint === undefined ? String(socket.authorizationError) : 'it has another fingerprint',
      seen,
    )
  } catch (error) {
    socket.destroy()
    throw error
  }
}

/** Has the proxy at the other end of `socket` join it to the server of `url`. */
async function tunnel(socket: Socket, proxy: WebProxy, url: URL, signal: AbortSignal): Promise<void> {
  const path = `${url.hostname}:${portOf(url)}`
  const headers = { host: path, connection: 'keep-alive', ...proxy.headers }
  const outgoing = request({ method: 'CONNECT', path, headers, createConnection: () => socket })
  outgoing.on('error', () => undefined).end()
  const [{ statusCode = 0 }] = (await once(outgoing, 'connect', { signal })) as [IncomingMessage]
  if (statusCode < 200 || statusCode > 299) throw new Error(refusal(statusCode))
}

function refusal(status: number): string {
  return `it answered ${status}${status === 407 ? ', so check the user and password in that URL' : ''}`
}
