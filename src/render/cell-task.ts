import { extname } from 'node:path'
import type { Params } from '../base/params.js'
import type { Task } from '../site/hooks/calls.js'
import { JINJA_SUFFIX } from '../site/sources.js'
import type { UpstreamSettings } from '../site/settings.js'
import { PLAIN_TEXT, wholeResponse, type HandlerContext, type Rendered } from './handler.js'
import { jinjaScope, type Wire } from './jinja/values.js'
import { passedOn } from './provenance/passed-on.js'
import { withClientKeys } from './provenance/values.js'
import type { Scope } from './scope.js'
import type { Templates } from './templates.js'
import { urlFunctions, type UrlBase, type UrlFunctions } from './urls.js'

type Upstreams = Readonly<Record<string, UpstreamSettings>>

export interface CellInput {
  readonly action: string
  /** Undefined if the handler stands alone. */
  readonly template: string | undefined
  readonly urls: UrlBase
  /** The template's scope, without its functions. */
  readonly marked: Params
  /** A copy between threads drops these from the objects in `marked`. */
  readonly clientKeys: ReadonlyMap<object, ReadonlySet<string>>
  readonly handler?: Pick<HandlerContext, 'request' | 'preview'> & {
    readonly scope: Omit<Scope, keyof UrlFunctions>
    readonly values: Params | undefined
    readonly upstreams: Upstreams
  }
}

/** A Buffer comes from another thread as plain bytes. */
export type CellOutput =
  | (Omit<Rendered, 'body'> & { readonly body: Uint8Array })
  /** For a `.j2` template, which no thread renders. */
  | { readonly values: Wire }

const TYPES: ReadonlyMap<string, string> = new Map([
  ['.json', 'application/json'],
  ['.xml', 'application/xml'],
])

/**
 * A handler and then its template. They run in the same thread, so the template gets the very values
 * that the handler returned, with their functions, classes and getters.
 */
export function cellTask(
  templates: Pick<Templates, 'render'>,
  clientsOf: (upstreams: Upstreams, signal: AbortSignal) => HandlerContext['upstreams'],
): Task<CellInput, CellOutput> {
  return {
    name: 'cell',
    async run({ action, template, urls, marked, clientKeys, handler }, hook, signal) {
      for (const [object, keys] of clientKeys) withClientKeys(object, keys)
      const functions = urlFunctions(urls)
      let values: Params = { ...marked, ...functions }
      if (hook && handler) {
        // A copy, so that a handler cannot change the stored job or the site's args for other machines.
        const opts = structuredClone(handler.scope.opts)
        const scope = { ...handler.scope, ...functions, opts, params: opts.params as Params }
        const request = { ...handler.request, body: asBuffer(handler.request.body) }
        const upstreams = clientsOf(handler.upstreams, signal)
        const context: HandlerContext = { ...scope, request, upstreams, preview: handler.preview, signal }
        const result = await hook(context)
        const whole = await wholeResponse(result, template !== undefined)
        if (whole) return whole
        const sent = [request.body.toString(), ...Object.values(request.headers).flat().map(String)]
        values = passedOn({ ...scope, ...handler.values, ...(result as Params | undefined) }, values, sent)
      }
      if (template?.endsWith(JINJA_SUFFIX)) return { values: jinjaScope(values) }
      return responseOf(
        action,
        templates.render(template as string, values, { hasHandler: handler !== undefined }),
      )
    },
  }
}

export function responseOf(action: string, text: string): Rendered {
  return {
    status: 200,
    headers: { 'content-type': TYPES.get(extname(action)) ?? PLAIN_TEXT },
    body: Buffer.from(asScript(text)),
  }
}

/** `#!ipxe`, a shebang or `#cloud-config` must be at byte 0, whatever tags stood before it. */
export function asScript(text: string): string {
  return text.replace(/^\s+(?=#!|#cloud-config|!! IOS XR)/, '')
}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
}
