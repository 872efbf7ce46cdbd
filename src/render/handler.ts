import { isParams, type Params } from '../base/params.js'
import type { Scope } from './scope.js'

/** A named upstream, with its credentials added to every call. Paths are relative to its URL. */
export interface UpstreamClient {
  fetch(path?: string, init?: RequestInit): Promise<Response>
  /** These two throw unless the status is 2xx. */
  json(path?: string, init?: RequestInit): Promise<unknown>
  text(path?: string, init?: RequestInit): Promise<string>
}

export interface HandlerContext extends Scope {
  readonly request: { readonly method: string; readonly headers: Readonly<Params>; readonly body: Buffer }
  readonly upstreams: Readonly<Record<string, UpstreamClient>>
  /** True for HEAD, `zygote render` and the dashboard: change nothing. */
  readonly preview: boolean
  /** Aborts when the handler's time is up. */
  readonly signal: AbortSignal
}

/** More values for the template, or a whole response. */
export type HandlerResult = Params | Response | string | Uint8Array | undefined

export type Handler = (context: HandlerContext) => HandlerResult | Promise<HandlerResult>

/** What is sent for a cell. */
export interface Rendered {
  readonly status: number
  readonly headers: Readonly<Record<string, string>>
  readonly body: Buffer
}

export const PLAIN_TEXT = 'text/plain; charset=utf-8'

/** The server works these out from the body that it sends. */
const FRAMING = ['content-length', 'content-encoding', 'transfer-encoding', 'connection', 'keep-alive']

/** A handler's result as a response, or undefined if it is values for the template. */
export async function wholeResponse(result: unknown, hasTemplate: boolean): Promise<Rendered | undefined> {
  if (result instanceof Response) {
    // Firmware can hang on an empty header.
    const headers = [...result.headers].filter(([name, value]) => value !== '' && !FRAMING.includes(name))
    return {
      status: result.status,
      headers: { 'content-type': PLAIN_TEXT, ...Object.fromEntries(headers) },
      body: Buffer.from(await result.arrayBuffer()),
    }
  }
  if (typeof result === 'string' || result instanceof Uint8Array) {
    const type = typeof result === 'string' ? PLAIN_TEXT : 'application/octet-stream'
    return { status: 200, headers: { 'content-type': type }, body: Buffer.from(result) }
  }
  if (hasTemplate) {
    if (result === undefined || result === null || isParams(result)) return undefined
    throw new Error('A handler must return an object of values, text, bytes or a Response')
  }
  if (
    isParams(result) &&
    'body' in result &&
    Object.keys(result).every((key) => ['status', 'headers', 'body'].includes(key))
  ) {
    const { body, ...init } = result
    const isRaw = typeof body === 'string' || body instanceof Uint8Array
    return wholeResponse(isRaw ? new Response(body, init) : Response.json(body, init), false)
  }
  return wholeResponse(result === undefined ? '' : Response.json(result), false)
}
