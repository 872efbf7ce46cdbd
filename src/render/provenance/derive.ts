import { formOf, mark, masked, MASKED, unmarked } from '../client-text.js'
import { isContainer, isText, mapText, markAll, plain, refilled } from './values.js'

/**
 * Calls a pure function twice: on the real text, for the result, and with the client's text masked.
 * What the second call gives owes nothing to the client, so all else in the result is the client's.
 */
export function derive(call: (args: unknown[]) => unknown, args: readonly unknown[]): unknown {
  const result = call(args.map((arg) => plain(arg)))
  if (!isText(result) && typeof result !== 'object') return result
  // A count, as in `indent(params.n)`, must be read as one.
  const isCount = (arg: unknown, index: number): boolean =>
    index > 0 && isText(arg) && /^\d+$/.test(unmarked(arg.toString()))
  let shadow: unknown
  try {
    shadow = call(args.map((arg, index) => mapText(arg, isCount(arg, index) ? unmarked : masked)))
  } catch {
    return markAll(result)
  }
  return align(result, shadow)
}

function align(result: unknown, shadow: unknown): unknown {
  if (isText(result) && isText(shadow)) return alignText(unmarked(result.toString()), shadow.toString())
  if (!Array.isArray(result) || !Array.isArray(shadow)) return markAll(result)
  // Where the client's text has added items, those that follow it are counted from the end.
  const extra = result.length - shadow.length
  const first = shadow.findIndex((item) => isText(item) && item.toString().search(MASKED) >= 0)
  const partner = (key: string, item: unknown): unknown => {
    if (extra === 0 || Number(key) <= first) return Reflect.get(shadow, key)
    const other: unknown = shadow[Number(key) - extra]
    return Number(key) - extra > first && (other === item || isContainer(item)) ? other : undefined
  }
  const entries = Object.entries(result as unknown[])
  return refilled(
    result,
    entries.map(([key, item]) => [key, align(item, partner(key, item))]),
  )
}

/**
 * The shadow is the site's text with gaps. If the client's text imitates the site's, a boundary can
 * fall in the wrong place, but what stays unmarked is always the site's text in the site's order.
 */
function alignText(result: string, shadow: string): string {
  const [head = '', ...parts] = shadow.split(MASKED)
  const gaps = shadow.match(MASKED) ?? []
  if (!result.startsWith(head)) return mark(result)
  if (gaps.length === 0) return result === head ? result : mark(result)

  let [aligned, at] = [head, head.length]
  for (const [index, part] of parts.entries()) {
    const gap = gaps[index] ?? ''
    const isLast = index === parts.length - 1
    const inPlace = result.length === shadow.length && result.startsWith(part, at + gap.length)
    const next = isLast ? result.length - part.length : inPlace ? at + gap.length : result.indexOf(part, at)
    if (next < at || !result.startsWith(part, next)) return aligned + mark(result.slice(at))
    aligned += mark(result.slice(at, next), formOf(gap)) + part
    at = next + part.length
  }
  return aligned
}
