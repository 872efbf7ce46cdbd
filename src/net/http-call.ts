import { once } from 'node:events'
import { request, type IncomingHttpHeaders, type IncomingMessage } from 'node:http'
import { isIP } from 'node:net'
import type { TLSSocket } from 'node:tls'
import { urlToHttpOptions } from 'node:url'
import { codeOf, messageOf, ZygoteError } from '../base/errors.js'
import { formatDuration } from '../base/time.js'

/** Which certificates to accept, beyond those that the system trusts. */
export interface Trust {
  readonly insecure?: boolean | undefined
  /** SHA-256 in lower-case hex. With it, no other certificate is accepted. */
  readonly fingerprint?: string | undefined
}

export interface HttpCall {
  readonly method: string
  /** A user name and password in it are sent as Basic authentication. */
  readonly url: URL
  readonly headers?: Readonly<Record<string, string>>
  readonly body?: string | undefined
  readonly timeout: number
  readonly trust?: Trust
  readonly signal?: AbortSignal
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

/** One small exchange, which fetch cannot make with a pinned certificate. Follows no redirect. Errors are clauses. */
export async function httpCall(call: HttpCall): Promise<HttpAnswer> {
  const { method, url, headers, body, timeout } = call
  const deadline = AbortSignal.timeout(timeout)
  const signal = call.signal ? AbortSignal.any([deadline, call.signal]) : deadline
  let socket: TLSSocket | undefined
  try {
    const secured = (socket =
      url.protocol === 'https:' ? await secure(url, call.trust ?? {}, signal) : undefined)
    const outgoing = request({
      ...urlToHttpOptions(url),
      protocol: 'http:',
      method,
      headers: { host: url.host, ...headers },
      signal,
      ...(secured ? { createConnection: () => secured } : { agent: false }),
    })
    outgoing.on('error', () => undefined).end(body)
    const [response] = (await once(outgoing, 'response')) as [IncomingMessage]
    let text = ''
    for await (const chunk of response.setEncoding('utf8'))
      if ((text += String(chunk)).length > LARGEST_ANSWER) throw new Error('its answer is too large')
    return { status: response.statusCode ?? 0, headers: response.headers, text }
  } catch (error) {
    if (error instanceof ZygoteError) throw error
    if (deadline.aborted)
      throw new ZygoteError(`it did not answer within ${formatDuration(timeout)}`, 'timeout')
    throw new ZygoteError(`it cannot be reached (${codeOf(error) ?? messageOf(error)})`, 'upstream')
  } finally {
    socket?.destroy()
  }
}

/** The certificate is judged before a byte of the request, and so of its credentials, is sent. */
async function secure(url: URL, { insecure, fingerprint }: Trust, signal: AbortSignal): Promise<TLSSocket> {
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
