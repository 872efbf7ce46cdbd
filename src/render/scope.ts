import { defined, textOf, type Params } from '../base/params.js'
import { layerParams, liveJob, type Caller, type LayeredParams } from '../boot/callers.js'
import { NO_TOKEN } from '../jobs/tokens.js'
import { IDENTITY_PARAMS } from '../machines/facts.js'
import { formatIpv4 } from '../net/ipv4.js'
import type { Catalogue, Entry } from '../site/catalogue.js'
import type { Facts } from '../store/records.js'
import { isPrivate, optsFor } from './private/access.js'
import { passedOn } from './provenance/passed-on.js'
import { clientKeysOf, markAll, withClientKeys } from './provenance/values.js'
import { urlFunctions, type UrlBase, type UrlFunctions } from './urls.js'

/** What a template has in scope, and a handler is given. */
export interface Scope extends UrlFunctions {
  readonly params: Params
  /** The cell's configuration as written, and `params`. */
  readonly opts: Params
  readonly machine: Facts & { readonly name?: string; readonly mac?: string; readonly ip?: string }
  readonly server: { readonly url: string; readonly host: string; readonly port: number }
  readonly job: {
    /** Whether this cell is running because it was queued, and not because someone chose it or a rule did. */
    readonly queued: boolean
    readonly id?: number
    readonly attempt?: number
    readonly attempts?: number
    readonly done_url: string
    readonly fail_url: string
  }
}

export interface ScopeRequest {
  readonly folder: string
  readonly request: Params
  readonly caller: Caller
  /** The base URL as this client reaches us. */
  readonly url: string
}

/** The entry whose args apply: the one that the URL names, or else the one that this boot jumped to. */
export function entryFor(
  catalogue: Catalogue,
  { folder, request, caller }: Omit<ScopeRequest, 'url'>,
): Entry | undefined {
  const [delegated, name] = [textOf(request.delegated), textOf(request.entry)]
  const selected = catalogue.entry(caller.boot ? caller.boot.selected : caller.assignment.cell)
  if (delegated === undefined && name === undefined && selected?.folder === folder) return selected
  // Older iPXE sends %2B as a plus sign, which a query takes for a space.
  const unescaped = delegated?.replaceAll(' ', '+') ?? folder
  const { cells } = catalogue
  const cell = cells.get(delegated ?? folder) ?? cells.get(unescaped) ?? cells.get(folder)
  const entry = name === undefined ? undefined : catalogue.entry(`${cell?.base.cell ?? ''}-${name}`)
  return entry && entry.cell === cell?.base.cell ? entry : cell?.base
}

/** The site's args with names such as `ip`, under which `params` has what is known of the machine. */
export function hiddenArgs(catalogue: Catalogue, asked: ScopeRequest): Params {
  const { caller } = asked
  const args = { ...entryFor(catalogue, asked)?.args, ...caller.assignment.args }
  const stronger = { ...liveJob(caller)?.params, ...caller.boot?.changes }
  return Object.fromEntries(
    Object.entries(args).filter(([name]) => IDENTITY_PARAMS.includes(name) && !Object.hasOwn(stronger, name)),
  )
}

/** The parameters by which a URL of `folder` names an entry. */
export function routeOf(entry: Entry | undefined, folder: string | undefined = entry?.folder): Params {
  return entry
    ? defined({ entry: entry.entry, delegated: entry.cell === folder ? undefined : entry.cell })
    : {}
}

export function urlBaseOf(catalogue: Catalogue, asked: ScopeRequest): UrlBase {
  const { url, folder, caller } = asked
  return { url, folder, route: routeOf(entryFor(catalogue, asked), folder), token: caller.boot?.token }
}

function markParams({ params, origins }: LayeredParams, identified: Params = {}): Params {
  const isSent = (name: string): boolean => origins.get(name) === 'client'
  const entries = Object.entries(params).map(([name, value]): [string, unknown] => [
    name,
    isSent(name) ? markAll(value) : origins.get(name) === 'identifier' ? identified[name] : value,
  ])
  const chosen = Object.keys(params).filter((name) => isSent(name) || clientKeysOf(identified).has(name))
  return withClientKeys(Object.fromEntries(entries), chosen)
}

/** The identifier's changes, marked where they pass on what the client gave it. */
function markChanges(caller: Caller, request: Params): Params | undefined {
  const { by, boot } = caller
  if (!boot?.changes) return undefined
  const before = { ...caller, boot: { ...boot, changes: undefined, removed: undefined } }
  return passedOn(
    boot.changes,
    markParams(layerParams(before, {}, by === 'administrator' ? request : {}, false)),
  )
}

/** The scope in plain values, as handlers and our own code take it. */
export function buildScope(catalogue: Catalogue, asked: ScopeRequest): Scope {
  return scopeOf(catalogue, asked, false)
}

/** The scope as a template takes it, with all that came from a client marked. */
export function buildMarkedScope(catalogue: Catalogue, asked: ScopeRequest): Scope {
  return scopeOf(catalogue, asked, true)
}

/** A template that is shared may ask which entry it runs as, so a request cannot pass for a private one. */
function keepRoute(catalogue: Catalogue, { params, origins }: LayeredParams, route: Params): void {
  for (const [name, field] of [
    ['entry', 'entry'],
    ['delegated', 'cell'],
  ] as const) {
    if (origins.get(name) !== 'client' || params[name] === route[name]) continue
    // A template's `==` takes a list of one for its item.
    const claimed = textOf([params[name]].flat(Infinity)[0])
    if (!catalogue.entries().some((entry) => entry.private && entry[field] === claimed)) continue
    if (name in route) params[name] = route[name]
    else Reflect.deleteProperty(params, name)
  }
}

function scopeOf(catalogue: Catalogue, asked: ScopeRequest, marked: boolean): Scope {
  const { folder, request, caller, url } = asked
  const { machine, assignment, boot } = caller
  const entry = entryFor(catalogue, asked)
  const route = routeOf(entry, folder)
  const layered = layerParams(
    caller,
    { ...entry?.args, ...route },
    request,
    isPrivate(catalogue, folder, entry) && caller.by !== 'administrator',
  )
  if (catalogue.hasPrivate && caller.by !== 'administrator') keepRoute(catalogue, layered, route)
  const params = marked ? markParams(layered, markChanges(caller, request)) : layered.params
  const sent = <T>(value: T): T => (marked ? markAll(value) : value)
  const job = liveJob(caller)
  const token = boot?.token ?? NO_TOKEN
  const { hostname, port, protocol } = new URL(url)
  const ip = machine?.ip ?? caller.ip
  const mac = machine?.macs[0]

  return {
    params,
    opts: { ...optsFor(catalogue, entry?.cell ?? folder, entry), params },
    machine: defined({
      ...sent(machine?.facts),
      name: assignment.host?.name ?? sent(machine?.facts.sku ?? mac),
      mac: sent(mac),
      ip: ip && formatIpv4(ip),
    }),
    server: { url, host: hostname, port: Number(port || (protocol === 'https:' ? 443 : 80)) },
    job: {
      queued: job !== undefined && job.state !== 'done' && job.cell === entry?.symbol,
      ...(job && { id: job.id, attempt: job.tries, attempts: job.attempts }),
      done_url: `${url}/job/${token}/done`,
      fail_url: `${url}/job/${token}/fail`,
    },
    ...urlFunctions({ url, folder, route, token: boot?.token }),
  }
}
