import type { IncomingHttpHeaders } from 'node:http'
import { SECOND } from '../base/time.js'
import type { CacheEntry } from './cache-folder.js'

// When a stored copy may be used without asking the upstream (RFC 9111, sections 3 to 5).

export const CACHING_HEADERS = ['cache-control', 'expires', 'date', 'age', 'pragma']

/** These change in place and must agree with each other, so no lifetime is guessed for them. */
const INDEX =
  /\/(InRelease|Release|(Packages|Sources|Translation-\w+|Contents-[\w-]+)|repomd\.xml|APKINDEX\.tar)(\.\w+)?$/

type Directives = ReadonlyMap<string, string>

function directivesOf(headers: {
  'cache-control'?: string | undefined
  pragma?: string | undefined
}): Directives {
  const text = (headers['cache-control'] ?? headers.pragma ?? '').toLowerCase()
  const found = [...text.matchAll(/([\w-]+)(?:\s*=\s*(?:"([^"]*)"|([^\s,]*)))?/g)]
  // Of a repeated directive, the first counts.
  return new Map(found.reverse().map(([, name = '', quoted, plain]) => [name, quoted ?? plain ?? '']))
}

/** A value that is no number counts as none left. */
function duration(seconds: string | undefined): number | undefined {
  if (seconds === undefined) return undefined
  return /^\d+$/.test(seconds) ? Number(seconds) * SECOND : 0
}

export function mayStore({ headers }: Response): boolean {
  const said = directivesOf(Object.fromEntries(headers))
  return !said.has('no-store') && said.get('private') !== '' && !headers.get('vary')?.includes('*')
}

/** Whether the client, or the upstream itself, rules out this copy until the upstream has confirmed it. */
export function mustConfirm(
  entry: CacheEntry,
  path: string,
  request: IncomingHttpHeaders,
  now: number,
): boolean {
  const { headers, fetchedAt } = entry
  const [asked, said] = [directivesOf(request), directivesOf(headers)]
  if (asked.has('no-cache') || said.has('no-cache')) return true
  const age = Math.max(0, now - fetchedAt) + (duration(headers.age) ?? 0)
  // Both dates are the upstream's, so a wrong clock here does no harm.
  const expiry =
    headers.expires === undefined
      ? undefined
      : Date.parse(headers.expires) - (Date.parse(headers.date ?? '') || fetchedAt) || 0
  const lifetime =
    duration(said.get('s-maxage') ?? said.get('max-age')) ?? expiry ?? (INDEX.test(path) ? 0 : Infinity)
  const most = duration(asked.get('max-age')) ?? Infinity
  return age >= most || age + (duration(asked.get('min-fresh')) ?? 0) >= lifetime
}
