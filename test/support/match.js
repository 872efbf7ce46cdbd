// Exact replacements for `t.match`, which takes 192.0.2.100 for 192.0.2.10, '1' for 1, null for undefined,
// and any array for []. ESLint keeps `t.match` to regular expressions.

const isObject = (value) => typeof value === 'object' && value !== null

/** `found`, cut to the fields that `wanted` names, and with each pattern in place of the value that fits it. */
function compared(found, wanted) {
  if (wanted instanceof RegExp) return typeof found === 'string' && wanted.test(found) ? wanted : found
  if (typeof wanted === 'function') return found?.constructor === wanted ? wanted : found
  if (Array.isArray(wanted))
    return Array.isArray(found) ? found.map((item, at) => compared(item, wanted[at])) : found
  if (wanted?.constructor !== Object || !isObject(found)) return found
  return Object.fromEntries(Object.keys(wanted).map((key) => [key, compared(found[key], wanted[key])]))
}

/**
 * As `t.strictSame`, except that objects may have more fields than `wanted` names, a regular expression
 * stands for any string that it matches, and a constructor such as `String` for any value of its type.
 */
export function matches(t, found, wanted, message = 'should match exactly', extra = {}) {
  t.currentAssert = matches
  return t.strictSame(compared(found, wanted), wanted, message, extra)
}

/** A pattern for `text` inside a longer string, but not as part of a longer word, number or address. */
export function phrase(text) {
  const before = /^\w/.test(text) ? String.raw`(?<!\w)` : ''
  const after = /\w$/.test(text) ? String.raw`(?!\w|\.\d)` : ''
  return new RegExp(before + text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&') + after)
}
