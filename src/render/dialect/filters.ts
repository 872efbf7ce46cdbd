import { isParams } from '../../base/params.js'
import { asText, type Filter } from '../filters.js'
import { isText, plain } from '../provenance/values.js'

type Test = (value: unknown, ...args: unknown[]) => boolean

interface Context {
  readonly env: { getTest(name: string): Test }
}

const SIGNS: Partial<Record<string, string>> = {
  '==': 'eq',
  '!=': 'ne',
  '<': 'lt',
  '<=': 'le',
  '>': 'gt',
  '>=': 'ge',
}

function attributeOf(item: unknown, path: unknown): unknown {
  const own = (value: unknown, key: string): unknown =>
    (value as Record<string, unknown> | null | undefined)?.[key]
  return own(item, String(path)) ?? String(path).split('.').reduce(own, item)
}

function passes({ env }: Context, value: unknown, [name = 'truthy', ...args]: unknown[]): boolean {
  return env.getTest(SIGNS[String(name)] ?? String(name))(plain(value), ...args)
}

/** Nunjucks's own ignore the test. */
function byAttribute(wanted: boolean): Filter {
  return function (this: Context, items, path, ...test) {
    return (items as unknown[]).filter((item) => passes(this, attributeOf(item, path), test) === wanted)
  }
}

/** In place of those of Nunjucks's filters that ignore an argument of Jinja2's. */
export function jinjaFilters(builtIn: Readonly<Record<string, Filter>>): Record<string, Filter> {
  const { join, sum, trim } = builtIn as Record<'join' | 'sum' | 'trim', Filter>
  const picked = (items: unknown, path: unknown): unknown =>
    path ? (items as unknown[]).map((item) => attributeOf(item, path)) : items
  return {
    selectattr: byAttribute(true),
    rejectattr: byAttribute(false),
    join: (items, separator, path) => join(picked(items, path), separator),
    sum: (items, path, start) => sum(picked(items, path), undefined, start),
    trim(value, characters) {
      if (characters === undefined) return trim(value)
      const [text, unwanted] = [Array.from(asText(value, 'trim')), asText(characters, 'trim')]
      const isWanted = (character: string): boolean => !unwanted.includes(character)
      return text.slice(text.findIndex(isWanted), text.findLastIndex(isWanted) + 1).join('')
    },
  }
}

/** Jinja2's tests that Nunjucks lacks or gets wrong. */
export const JINJA_TESTS: Readonly<Record<string, Test>> = {
  none: (value) => value === null,
  true: (value) => value === true,
  false: (value) => value === false,
  boolean: (value) => typeof value === 'boolean',
  integer: Number.isInteger,
  odd: (value) => Math.abs(Number(value) % 2) === 1,
  in: (value, items) =>
    isText(items)
      ? items.toString().includes(String(value))
      : Object.values(keysOf(items) as object).includes(value),
}

/** What a loop with one name runs over. In Nunjucks a mapping would give nothing. */
export function keysOf(
  items: unknown,
  key: (own: object, name: string) => string = (_, name) => name,
): unknown {
  const isMapping = isParams(items) && !isText(items) && !(Symbol.iterator in items)
  return isMapping ? Object.keys(items).map((name) => key(items, name)) : items
}
