import { setTimeout as delay } from 'node:timers/promises'
import { ZygoteError } from '../base/errors.js'
import { dig, isParams, parseJson, textOf, type Params } from '../base/params.js'
import { deviceText } from '../base/text.js'
import { SECOND } from '../base/time.js'
import { httpCall, UntrustedCertificate, type HttpAnswer } from '../net/http-client.js'
import type { Bmc } from '../site/bmc.js'
import { loginOf } from './controller.js'

const TIMEOUT_MS = 20 * SECOND
const MOST_ROUNDS = 4
const BUSY_PAUSE_MS = 2 * SECOND

export interface Resource {
  readonly path: string
  readonly body: Params
  readonly etag: string | undefined
}

export function listOf(value: unknown): unknown[] {
  return Array.isArray(value) ? value : []
}

export function linkOf(value: unknown): string | undefined {
  return textOf(dig(value, '@odata.id'))
}

export function isTaken({ status }: HttpAnswer): boolean {
  return status >= 200 && status < 300
}

function detailsOf({ text }: HttpAnswer): unknown[] {
  return listOf(dig(parseJson(text), 'error', '@Message.ExtendedInfo'))
}

/** The keys of an error's messages, without their registry and its version. */
export function messageKeysOf(answer: HttpAnswer): string[] {
  return detailsOf(answer).flatMap((detail) => textOf(dig(detail, 'MessageId'))?.split('.').at(-1) ?? [])
}

/** The HTTP side of Redfish (DSP0266), with Basic authentication. Errors are clauses about the controller. */
export class RedfishClient {
  readonly url: URL
  private readonly authorization: Record<string, string>

  constructor(
    private readonly bmc: Bmc,
    private readonly signal: AbortSignal,
  ) {
    this.url = new URL(bmc.url)
    const { username, password } = loginOf(bmc)
    const pair = Buffer.from(`${username}:${password}`).toString('base64')
    this.authorization = username ? { authorization: `Basic ${pair}` } : {}
  }

  async get(path: string): Promise<Resource> {
    const { text, headers } = this.accepted(await this.send('GET', path), `a request for ${path}`)
    const body = parseJson(text)
    if (!isParams(body)) throw new ZygoteError(`its answer at ${path} is not Redfish`)
    return { path, body, etag: headers.etag ?? textOf(body['@odata.etag']) }
  }

  async send(
    method: string,
    path: string,
    body?: Params,
    more: Record<string, string> = {},
  ): Promise<HttpAnswer> {
    let target = path
    for (let round = 1; ; round++) {
      const answer = await this.once(method, target, body, more)
      const { location } = answer.headers
      const moved = [301, 302, 307, 308].includes(answer.status) && location !== undefined
      if (round === MOST_ROUNDS || !(moved || answer.status === 503)) return answer
      if (moved) target = location
      else await delay(BUSY_PAUSE_MS)
    }
  }

  /** Throws the controller's own words, unless it took `what`. */
  accepted(answer: HttpAnswer, what: string): HttpAnswer {
    const { status, text } = answer
    if (isTaken(answer)) return answer
    if (status === 401)
      throw new ZygoteError('it refused the user name or password (401). Check bmc.username and bmc.password')
    const error = dig(parseJson(text), 'error')
    const [detail] = detailsOf(answer)
    const said = deviceText(
      textOf(dig(detail, 'Message') ?? dig(detail, 'MessageId') ?? dig(error, 'message')),
    )
    throw new ZygoteError(`it answered ${status} to ${what}${said ? `: ${said}` : ''}`)
  }

  private async once(
    method: string,
    path: string,
    body: Params | undefined,
    more: Record<string, string>,
  ): Promise<HttpAnswer> {
    const { origin } = this.url
    const url = URL.canParse(path, origin) ? new URL(path, origin) : undefined
    // The password goes to the controller that was configured, and nowhere that it points to.
    if (url?.origin !== origin)
      throw new ZygoteError(
        `it points to another address, ${url?.origin ?? 'which is not a URL'}. If that is right, put it in bmc.url`,
      )
    const headers = {
      accept: 'application/json',
      'odata-version': '4.0',
      ...(body && { 'content-type': 'application/json' }),
      ...this.authorization,
      ...more,
    }
    const { bmc: trust, signal } = this
    const text = body && JSON.stringify(body)
    try {
      return await httpCall({
        method,
        url,
        headers,
        body: text,
        timeout: TIMEOUT_MS,
        trust,
        signal,
        direct: true,
      })
    } catch (error) {
      if (!(error instanceof UntrustedCertificate)) throw error
      const remedy = `If it is the right one, set bmc.fingerprint to ${error.fingerprint}`
      throw new ZygoteError(
        `${error.message}. ${remedy}${trust.fingerprint ? '' : ', or bmc.insecure to true'}`,
      )
    }
  }
}
