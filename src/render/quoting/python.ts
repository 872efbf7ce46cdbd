import { parseJson } from '../../base/params.js'
import type { Piece } from '../client-text.js'
import { Unquotable, wordOnly, type Draft, type Quote } from './draft.js'

const JSON_STRING = /"(?:\\.|[^"\\\n])*"/g
const PYTHON_TOKEN =
  /#.*|(?:\b([rRbBuUfFtT]{1,2}))?(?:('''|""")(?:\\[^]|[^\\])*?\2|(['"])(?:\\[^]|[^\\\n])*?\3)/g
const NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?$/

const hex = (code: number, digits: number): string => code.toString(16).padStart(digits, '0')

/** Python and JSON read the same escapes. */
function escaped(text: string): string {
  return text.replace(/["'\\]/g, (character) => `\\u${hex(character.charCodeAt(0), 4)}`)
}

function escapedBytes(text: string): string {
  return text.replace(/["'\\]|[^ -~]+/g, (run) =>
    [...Buffer.from(run)].map((byte) => `\\x${hex(byte, 2)}`).join(''),
  )
}

export function isJsonText({ text, form }: Piece): boolean {
  return form === 'json' && parseJson(text) !== undefined
}

/** Outside a string, a number or a constant is itself, and other text becomes a string if one can stand there. */
function asValue(draft: Draft, constants: readonly string[]): Quote {
  return (piece, at) => {
    const { text } = piece
    if (isJsonText(piece) || NUMBER.test(text) || constants.includes(text) || draft.isHexDigits(at))
      return text
    const before = draft.text.slice(Math.max(0, at - 200), at)
    const after = draft.text.slice(at + 1, at + 200)
    if (
      /(^|[=([{,:+%]|\b(in|return|if|else|and|or))\s*$/.test(before) &&
      /^ *($|[\n)\]},:+#]|[=!]=|(if|else|in|and|or) )/.test(after)
    )
      return JSON.stringify(text)
    throw new Unquotable(piece, 'outside a string', 'Put it inside quotes, or print it with | json.')
  }
}

export function quoteJson(draft: Draft): string {
  return draft.fillEach(
    JSON_STRING,
    (string) => string.fill((piece, at) => (string.refuseEscaped(piece, at), escaped(piece.text))),
    asValue(draft, ['true', 'false', 'null']),
  )
}

function quoteString(string: Draft, prefix: string, quote: string): string {
  const has = (letters: RegExp): boolean => letters.test(prefix.toLowerCase())
  const escape = has(/b/) ? escapedBytes : escaped
  return string.fill((piece, at) => {
    let { text } = piece
    if (has(/[ft]/)) {
      const before = string.text.slice(0, at).replaceAll('{{', '')
      if (before.lastIndexOf('{') > before.lastIndexOf('}'))
        return wordOnly(piece, "in an f-string's braces", /^\d+$/)
      text = text.replace(/[{}]/g, '$&$&')
    }
    if (has(/r/) && escape(text) === text) return text
    string.refuseEscaped(piece, at)
    if (!has(/r/)) return escape(text)
    // A raw string has no escapes, so it is closed, and Python joins it to an ordinary one.
    if (quote.length === 3 && at > prefix.length + 3 && string.text[at - 1] === quote[0])
      throw new Unquotable(piece, 'after a quote in a raw string', 'Use an ordinary string.')
    return `${quote} ${prefix.replace(/r/i, '')}"${escape(text)}" ${prefix}${quote}`
  })
}

export function quotePython(draft: Draft): string {
  return draft.fillEach(
    PYTHON_TOKEN,
    (token, [, prefix = '', long, short]) => {
      const quote = long ?? short
      return quote === undefined ? token.fill() : quoteString(token, prefix, quote)
    },
    asValue(draft, ['True', 'False', 'None']),
  )
}
