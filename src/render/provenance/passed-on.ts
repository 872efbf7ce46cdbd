import { isMarked, mark, piecesIn, unmarked, WORD } from '../client-text.js'
import { isContainer, isText, mapText, markedKey, refilled, stringsIn, withClientKeys } from './values.js'

// A handler and the identifier get plain strings and are free to do anything with them. So here, and
// only here, a client's text is known by comparing what they return with what they were given.

/**
 * Marks what site code has passed on from a client.
 * @param given What it was given, marked. A value that is still in its place keeps its marks.
 * @param others More of a client's strings that it could read. They are known only if they come back whole.
 */
export function passedOn<T>(returned: T, given: unknown, others: readonly string[] = []): T {
  const known = stringsIn(given)
  const sites = new Set(known.filter((text) => !isMarked(text)))
  const pieces = new Set(known.flatMap(piecesIn).map(({ text }) => text))
  const whole = new Set([...pieces, ...others])
  // Spaces alone are in too much of a site's own text to tell anything.
  const risky = [...pieces].filter((text) => !WORD.test(text) && /[^ ]/.test(text)).map(folded)
  const sources = [...risky, ...others.filter((text) => text.length > 0).map(folded)]

  function recognise(text: string): string {
    if (sites.has(text)) return text
    if (whole.has(text)) return mark(text)
    if (WORD.test(text)) return text
    const lower = folded(text)
    if (/\w/.test(text) && sources.some((source) => source.includes(lower))) return mark(text)
    return markWithin(unmarked(text), risky)
  }

  const above = new Set<object>()
  function carry(value: unknown, before: unknown): unknown {
    if (isText(value) && isText(before) && value.toString() === unmarked(before.toString())) return before
    if (!isContainer(value) || !isContainer(before) || above.has(value)) return mapText(value, recognise)
    above.add(value)
    const keys = Object.keys(value)
    const had = (key: string): boolean => Object.hasOwn(before, key)
    const copy = refilled(
      value,
      keys.map((key) => [key, carry(value[key], had(key) ? before[key] : undefined)]),
    )
    above.delete(value)
    return withClientKeys(
      copy,
      keys.filter((key) => isMarked(had(key) ? markedKey(before, key) : recognise(key))),
    )
  }
  return carry(returned, given) as T
}

/** In lower case, with every character where it was. */
function folded(text: string): string {
  return text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase())
}

function markWithin(text: string, parts: readonly string[]): string {
  const lower = folded(text)
  const covered = new Uint8Array(text.length + 1)
  for (const part of parts) {
    for (let at = lower.indexOf(part), end = 0; at >= 0; at = lower.indexOf(part, at + 1))
      covered.fill(1, Math.max(at, end), (end = at + part.length))
  }
  let [result, done] = ['', 0]
  for (let start; (start = covered.indexOf(1, done)) >= 0;) {
    const end = covered.indexOf(0, start)
    result += text.slice(done, start) + mark(text.slice(start, end))
    done = end
  }
  return result + text.slice(done)
}
