import nunjucks from 'nunjucks'
import { isMarked, mark, unmarked } from '../client-text.js'

const { SafeString } = nunjucks.runtime

/** Keys stay unmarked, so that lookups work. An object lists under this symbol those that a client chose. */
const CLIENT_KEYS = Symbol('keys that a client chose')

export function withClientKeys<T extends object>(object: T, keys: Iterable<string>): T {
  // JavaScript puts numbers first, and a mark would change their order.
  const value = new Set([...keys].filter((key) => !/^\d*$/.test(key)))
  return value.size === 0 ? object : Object.defineProperty(object, CLIENT_KEYS, { value, configurable: true })
}

export function clientKeysOf(object: object): ReadonlySet<string> {
  return (object as { [CLIENT_KEYS]?: ReadonlySet<string> })[CLIENT_KEYS] ?? new Set()
}

/** Each object within a value that has such keys. */
export function clientKeysIn(value: unknown): Map<object, ReadonlySet<string>> {
  const seen = new Set<object>()
  stringsIn(value, [], seen)
  return new Map([...seen].filter((own) => CLIENT_KEYS in own).map((own) => [own, clientKeysOf(own)]))
}

export function markedKey(object: object, key: string): string {
  return clientKeysOf(object).has(key) ? mark(key) : key
}

/** Nunjucks wraps the results of macros and of `safe` in a String object. */
export function isText(value: unknown): value is string | nunjucks.runtime.SafeString {
  return typeof value === 'string' || value instanceof SafeString
}

/** An array or an object, but no date, pattern or buffer. */
export function isContainer(value: unknown): value is Record<string, unknown> {
  return (
    Array.isArray(value) || (!isText(value) && Object.prototype.toString.call(value) === '[object Object]')
  )
}

/** A container of the same kind with other entries. */
export function refilled(like: object, entries: Iterable<readonly [string, unknown]>): object {
  const copy = Array.isArray(like) ? [] : (Object.create(Object.getPrototypeOf(like) as object) as object)
  // Assignment would take a client's `__proto__` for the prototype.
  for (const [key, value] of entries)
    Object.defineProperty(copy, key, { value, enumerable: true, writable: true, configurable: true })
  return copy
}

/** Every string in a value, marked as it is there, and the keys too. */
export function stringsIn(value: unknown, found: string[] = [], seen: Set<object> = new Set()): string[] {
  if (isText(value)) found.push(value.toString())
  else if (value instanceof Map || value instanceof Set) {
    if (!seen.has(value)) stringsIn([...value], found, seen.add(value))
  } else if (isContainer(value) && !seen.has(value)) {
    seen.add(value)
    for (const [key, item] of Object.entries(value)) {
      if (!Array.isArray(value)) found.push(markedKey(value, key))
      stringsIn(item, found, seen)
    }
  }
  return found
}

export function holdsMarks(value: unknown): boolean {
  return stringsIn(value).some(isMarked)
}

/** A value with `change` applied to every string and key. What does not change is not copied. */
export function mapText(
  value: unknown,
  change: (text: string) => string,
  copies: Map<object, unknown> = new Map(),
): unknown {
  if (isText(value)) return change(value.toString())
  if (!(isContainer(value) || value instanceof Map || value instanceof Set)) return value
  if (copies.has(value)) return copies.get(value)
  copies.set(value, value)
  const copy = mapContainer(value, change, (item) => mapText(item, change, copies))
  copies.set(value, copy)
  return copy
}

function mapContainer(
  value: object,
  change: (text: string) => string,
  map: (item: unknown) => unknown,
): unknown {
  if (value instanceof Map) return new Map(map([...value]) as [unknown, unknown][])
  if (value instanceof Set) return new Set(map([...value]) as unknown[])
  let same = true as boolean
  const chosen: string[] = []
  const entries = Object.entries(value).map(([key, item]): [string, unknown] => {
    const before = markedKey(value, key)
    const [after, mapped] = [Array.isArray(value) ? key : change(before), map(item)]
    same &&= after === before && Object.is(mapped, item)
    if (isMarked(after)) chosen.push(unmarked(after))
    return [isMarked(after) ? unmarked(after) : after, mapped]
  })
  return same ? value : withClientKeys(refilled(value, entries), chosen)
}

/** All of a value as the client's. */
export function markAll<T>(value: T): T {
  return mapText(value, mark) as T
}

/** A value as code that knows nothing of marks must get it. */
export function plain<T>(value: T): T {
  return mapText(value, unmarked) as T
}
