import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Logger } from '../base/log.js'

const LONGEST_SHOWN = 64 * 1024
const SECRET_HEADERS = /authorization|cookie|token|secret|key/i

/** Values whose names say that they are secret, in JSON, forms, YAML and preseeds, and the secret half of our tokens. */
function masked(text: string): string {
  return text
    .replace(/\b([jm][0-9a-f]+)-[0-9a-f]{32}\b/g, '$1-[hidden]')
    .replace(
      /((?:pass(?:word|wd|phrase)|rootpw|secret|token)[\w-]*"?\s*(?:[=:]\s*| ))("(?:[^"\\]|\\.)*"|[^&\n]+)/gi,
      '$1[hidden]',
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
    return bytes.includes(0)
      ? `[${this.size} bytes]`
      : masked(bytes.toString()) + (this.size > bytes.length ? '…' : '')
  }
}

/** Under DEBUG: logs a whole request and its response once it is over. */
export function logExchange(request: IncomingMessage, response: ServerResponse, log: Logger): void {
  const url = masked(request.url ?? '')
  const [asked, answered] = [new Sample(), new Sample()]
  // Listening for data would start the stream before the route is ready for it.
  const push = request.push.bind(request)
  request.push = (chunk: unknown, encoding): boolean => (asked.add(chunk), push(chunk, encoding))
  for (const method of ['write', 'end'] as const) {
    const original = response[method].bind(response) as (...args: unknown[]) => never
    response[method] = (...args: unknown[]): never => (answered.add(args[0]), original(...args))
  }
  // With a header already set, writeHead keeps those that it is given where getHeaders finds them.
  response.setHeader('date', new Date().toUTCString())
  response.once('close', () => {
    const headers = Object.entries(request.headers).map(
      ([name, value]) => [name, SECRET_HEADERS.test(name) ? '[hidden]' : value] as const,
    )
    log.debug(
      {
        from: request.socket.remoteAddress,
        request: { headers: Object.fromEntries(headers), body: asked.toString() },
        response: { headers: { ...response.getHeaders() }, body: answered.toString() },
      },
      `${request.method ?? ''} ${url} ${response.statusCode}`,
    )
  })
}
