import type { IncomingMessage, ServerResponse } from 'node:http'
import { hideNamed } from '../../base/hidden.js'
import type { Logger } from '../../base/log.js'

const LONGEST_SHOWN = 64 * 1024
const SECRET_HEADERS = /authorization|cookie|token|secret|key/i

function shownHeaders(headers: object): object {
  return Object.fromEntries(
    Object.entries(headers).map(([name, value]: [string, unknown]) => [
      name,
      SECRET_HEADERS.test(name) ? '[hidden]' : value,
    ]),
  )
}

/** Collects the start of a body. */
class Sample {
  private readonly chunks: Buffer[] = []
  private size = 0

  add(chunk: unknown): void {
    if (typeof chunk !== 'string' && !Buffer.isBuffer(chunk)) return
    if (this.size < LONGEST_SHOWN) this.chunks.push(Buffer.from(chunk.slice(0, LONGEST_SHOWN)))
    this.size += Buffer.byteLength(chunk)
  }

  toString(): string {
    const bytes = Buffer.concat(this.chunks).subarray(0, LONGEST_SHOWN)
    if (bytes.includes(0)) return `[${this.size} bytes]`
    if (this.size === bytes.length) return hideNamed(bytes.toString())
    // Half of a secret would not be recognised as one.
    return `${hideNamed(bytes.toString()).replace(/\S{1,512}$/, '')}…`
  }
}

/** Under DEBUG: logs a whole request and its response once it is over. The logger hides the secrets that it knows. */
export function logExchange(request: IncomingMessage, response: ServerResponse, log: Logger): void {
  const url = hideNamed(request.url ?? '')
  const [asked, answered] = [new Sample(), new Sample()]
  // Listening for data would start the stream before the route is ready for it.
  const push = request.push.bind(request)
  request.push = (chunk: unknown, encoding): boolean => (asked.add(chunk), push(chunk, encoding))
  for (const method of ['write', 'end'] as const) {
    const original = response[method].bind(response) as (...args: unknown[]) => never
    response[method] = (...args: unknown[]): never => (answered.add(args[0]), original(...args))
  }
  // With a header already set, writeHead keeps those that it is given where getHeaders finds them.
  response.setHeader('Date', new Date().toUTCString())
  response.once('close', () => {
    log.debug(
      {
        from: request.socket.remoteAddress,
        request: { headers: shownHeaders(request.headers), body: asked.toString() },
        response: { headers: shownHeaders(response.getHeaders()), body: answered.toString() },
      },
      `${request.method ?? ''} ${url} ${response.statusCode}`,
    )
  })
}
