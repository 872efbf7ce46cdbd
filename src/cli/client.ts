import type { IncomingMessage } from 'node:http'
import { Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import { codeOf, messageOf, ZygoteError } from '../base/errors.js'
import { dig, parseJson, textOf } from '../base/params.js'
import { httpRequest } from '../net/http-client.js'
import type { ClientOptions } from './options.js'

const ANSWER_WITHIN_MS = 60_000

/** The server's refusal of a name that means several machines. */
export class SharedName extends ZygoteError {
  constructor(
    message: string,
    readonly ids: readonly string[],
  ) {
    super(message)
  }
}

/** The JSON API of a running server. */
export class Client {
  readonly base: string

  constructor(
    private readonly options: ClientOptions,
    private readonly patience: number = ANSWER_WITHIN_MS,
  ) {
    const { server } = options
    this.base = (
      /^https?:\/\//i.test(server) ? server : `http://${server}${/:\d+$/.test(server) ? '' : ':7000'}`
    ).replace(/\/+$/, '')
    if (!URL.canParse(this.base))
      throw new ZygoteError(
        `--server must be a URL such as http://127.0.0.1:7000, not "${server}".`,
        'invalid',
      )
  }

  async call<T>(method: string, path: string, body?: unknown): Promise<T> {
    const answer = await text(await this.open(method, path, body)).catch((error: unknown) =>
      Promise.reject(this.unreachable(error)),
    )
    const value = parseJson(answer)
    if (value !== undefined) return value as T
    throw new ZygoteError(`${this.base} did not answer as Zygote does, so check --server.`)
  }

  /** The response, once its status has shown success. */
  async open(method: string, path: string, body?: unknown): Promise<IncomingMessage> {
    const { token } = this.options
    const headers = {
      ...(token && { authorization: `Bearer ${token.trim()}` }),
      ...(body !== undefined && {
        'content-type': body instanceof Readable ? 'application/octet-stream' : 'application/json',
      }),
    }
    const response = await httpRequest({
      method,
      url: new URL(`${this.base}/api${path}`),
      headers,
      body: body instanceof Readable ? body : JSON.stringify(body),
      direct: true,
      patience: { connect: this.patience, idle: this.patience },
    }).catch((error: unknown) => Promise.reject(this.unreachable(error)))
    const { statusCode: status = 0 } = response
    if (status === 200) return response
    const answer = parseJson(await text(response))
    const [error, sharing] = [textOf(dig(answer, 'error')), dig(answer, 'machines')]
    if (error !== undefined && Array.isArray(sharing)) throw new SharedName(error, sharing.map(String))
    const said = error ?? `${this.base} answered ${status}, so check --server.`
    const refusal = status === 503 ? 'unavailable' : status === 404 ? 'missing' : 'failed'
    throw new ZygoteError(status === 401 ? `${said} Pass it with --token.` : said, refusal)
  }

  private unreachable(error: unknown): ZygoteError {
    const why = codeOf(error) ?? messageOf(error)
    return new ZygoteError(
      `Cannot reach Zygote at ${this.base} (${why}), so start it with \`zygote serve\` or name it with --server.`,
      'unavailable',
    )
  }
}

/** A template tag that encodes each value for a path or a query. */
export function encoded(parts: TemplateStringsArray, ...values: readonly string[]): string {
  // These would vanish from a path, which would then be another route's.
  const blank = values.find((value) => /^\.{0,2}$/.test(value))
  if (blank !== undefined) throw new ZygoteError(`"${blank}" is not a name or a number.`, 'invalid')
  return String.raw(parts, ...values.map(encodeURIComponent))
}
