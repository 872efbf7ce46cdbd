import type { IncomingMessage } from 'node:http'

/** A request's target, still encoded. */
export interface Target {
  readonly segment: string
  readonly rest: string
  readonly query: string
}

const TARGET = /^(?:https?:\/\/[^/]*)?\/+([^/?]*)\/*([^?]*)\??(.*)$/

/** The shim and GRUB join a folder that ends in a slash to a name that begins with one. An upstream's path may hold a URL. */
const DOUBLED_SLASH = /(?<!:)\/{2,}/g

/** Only these reach the administrative application, all of which is behind the access rule. */
const ADMIN_SEGMENTS: readonly string[] = ['queue', 'api', 'ui', 'metrics']

export function targetOf({ url = '' }: IncomingMessage): Target {
  const [, segment = '?', rest = '', query = ''] = TARGET.exec(url) ?? []
  return { segment, rest: rest.replace(DOUBLED_SLASH, '/'), query }
}

export function isAdministrative({ segment }: Target): boolean {
  return ADMIN_SEGMENTS.includes(segment)
}
