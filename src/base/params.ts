/** Values that pass between requests, queues and templates. Always plain JSON. */
export type Params = Record<string, unknown>

export function isParams(value: unknown): value is Params {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}

/** A scalar as text; undefined for anything else. */
export function textOf(value: unknown): string | undefined {
  if (typeof value === 'string') return value
  return typeof value === 'number' || typeof value === 'boolean' ? String(value) : undefined
}

/** Undefined if it is not JSON. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}

/** What lies at a path of keys in another program's JSON, of which nothing can be assumed. */
export function dig(value: unknown, ...keys: readonly string[]): unknown {
  return keys.reduce((inner, key) => (isParams(inner) ? inner[key] : undefined), value)
}

/** A copy without the keys whose value is undefined, so that spreading it erases nothing. */
export function defined<T extends object>(object: T): Partial<T> {
  const copy: Partial<T> = {}
  for (const key in object) if (object[key] !== undefined) copy[key] = object[key]
  return copy
}

/** Whether objects and arrays nest more than `limit` deep. */
export function nestsDeeperThan(value: unknown, limit: number): boolean {
  if (typeof value !== 'object' || value === null) return false
  return limit === 0 || Object.values(value).some((child) => nestsDeeperThan(child, limit - 1))
}

/** A copy of plain JSON with each of its strings changed. */
export function withStrings<T>(value: T, change: (text: string) => string): T {
  return JSON.parse(JSON.stringify(value), (_, own: unknown) =>
    typeof own === 'string' ? change(own) : own,
  ) as T
}
