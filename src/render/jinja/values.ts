import { isParams, type Params } from '../../base/params.js'
import { isMarked, unmarked } from '../client-text.js'
import { clientKeysOf, isText, markedKey, withClientKeys } from '../provenance/values.js'

/** A value as it travels to Python and back. A mapping is a list of pairs, so that its keys can be marked. */
export type Wire = string | number | boolean | null | Wire[] | { readonly pairs: [string, Wire][] }

/** Names of the scope that an arg of the site may hide. */
const HIDEABLE = ['machine', 'server', 'job', 'opts', 'ztp', 'inventory_hostname']
/** Jinja2's functions and ours. */
const FUNCTIONS = ['range', 'dict', 'lipsum', 'cycler', 'joiner', 'namespace', 'cell_url', 'asset_url']

/** Functions are left behind. */
export function encode(value: unknown): Wire {
  if (isText(value)) return value.toString()
  if (typeof value === 'number' || typeof value === 'boolean') return value
  if (typeof value === 'bigint') return Number(value)
  if (typeof value !== 'object' || value === null) return null
  if (value instanceof Date) return value.toISOString()
  if (Array.isArray(value) || value instanceof Set) return [...(value as unknown[])].map(encode)
  const entries: [unknown, unknown][] = value instanceof Map ? [...value] : Object.entries(value)
  return {
    pairs: entries
      .filter(([, item]) => item !== undefined && typeof item !== 'function')
      .map(([key, item]) => [markedKey(value, String(key)), encode(item)]),
  }
}

export function decode(wire: Wire): unknown {
  if (Array.isArray(wire)) return wire.map(decode)
  if (typeof wire !== 'object' || wire === null) return wire
  return withClientKeys(
    Object.fromEntries(wire.pairs.map(([key, item]) => [unmarked(key), decode(item)])),
    wire.pairs.flatMap(([key]) => (isMarked(key) ? unmarked(key) : [])),
  )
}

/** A marked scope, with each parameter under its bare name too. A client's parameter hides nothing. */
export function jinjaScope(scope: Params): Wire {
  const params = isParams(scope.params) ? scope.params : {}
  const named: Params = {
    inventory_hostname: isParams(scope.machine) ? scope.machine.name : undefined,
    ...scope,
  }
  const bare = Object.entries(params).filter(([name]) =>
    clientKeysOf(params).has(name)
      ? !Object.hasOwn(named, name) && !FUNCTIONS.includes(name)
      : !Object.hasOwn(named, name) || HIDEABLE.includes(name),
  )
  return encode({ ...named, ...Object.fromEntries(bare) })
}
