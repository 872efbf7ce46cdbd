import { once } from 'node:events'
import { request, type IncomingHttpHeaders, type IncomingMessage } from 'node:http'
import { isIP } from 'node:net'
import { Readable } from 'node:stream'
import type { TLSSocket } from 'node:tls'
import { urlToHttpOptions } from 'node:url'
import { codeOf, messageOf, ZygoteError } from '../base/errors.js'
import { formatDuration } from '../base/time.js'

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

/** Resolves once the headers of the answer have come. Follows no redirect, and decodes nothing. */
export async function httpRequest(asked: HttpRequest): Promise<IncomingMessage> {
  const { method, url, headers, body, patience, trust } = asked
  const signal = asked.signal ?? undefined
  const isTls = url.protocol === 'https:'
  const secured = isTls && trust ? await secure(url, trust, signal) : undefined
  try {
    // TLS takes long to load, and most commands never need it.
    const send = isTls && !secured ? (await import('node:https')).request : request
    const outgoing = send({
      ...urlToHttpOptions(url),
      method,
      headers: { host: url.host, ...headers },
      signal,
      timeout: patience?.connect,
      ...(secured ? { protocol: 'http:', createConnection: () => secured } : trust && { agent: false }),
    })
    outgoing.on('error', () => undefined).on('close', () => secured?.destroy())
    if (patience)
      outgoing.setTimeout(patience.idle, () => {
        const waited = outgoing.socket?.connecting ? patience.connect : patience.idle
        outgoing.destroy(new Error(`no answer for ${formatDuration(waited)}`))
      })
    if (body instanceof Readable) body.on('error', (error) => outgoing.destroy(error)).pipe(outgoing)
    else outgoing.end(body)
    return ((await once(outgoing, 'response', { signal })) as [IncomingMessage])[0]
  } catch (error) {
    secured?.destroy()
    throw error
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
async function secure(url: URL, { insecure, fingerprint }: Trust, signal?: AbortSignal): Promise<TLSSocket> {
  const { connect } = await import('node:tls')
  const host = urlToHttpOptions(url).hostname ?? ''
  const socket = connect({
    host,
    port: Number(url.port || 443),
    rejectUnauthorized: false,
    ...(isIP(host) === 0 && { servername: host }),
  }).on('error', () => undefined)
  try {
    await once(socket, 'secureConnect', { signal })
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
