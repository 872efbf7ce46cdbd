import { HOLE, type Piece } from '../client-text.js'
import { shellQuote } from '../filters.js'
import { Unquotable, wordOnly, type Draft } from './draft.js'
import { outlineShell, type Heredoc, type ShellContext } from './shell-context.js'

const BARE = /^[\w.,:/@+-][\w.,:/@%+-]*$/
const INERT = /^[\w.,:/@%+= -]*$/

export function bareWord(text: string): string {
  return BARE.test(text) ? text : shellQuote(text)
}

export function inSingleQuotes({ text, form }: Piece): string {
  const isQuoted = form === 'shell' && !text.replaceAll("'\\''", '').includes("'")
  return isQuoted ? text : text.replaceAll("'", "'\\''")
}

const inDoubleQuotes = (text: string): string => text.replace(/["$`\\]/g, '\\$&')

function quoteFor(piece: Piece, contexts: readonly ShellContext[]): string {
  const { text } = piece
  const command = contexts.slice(contexts.lastIndexOf('bare'))
  if (command.includes('arithmetic')) return wordOnly(piece, 'in shell arithmetic', /^ *-?\d+ *$/)
  if (command.includes('name')) return wordOnly(piece, "in a variable's name", /^\w+$/)
  const isNested = command.includes('operand')
  if (isNested && command.includes('heredoc')) return wordOnly(piece, 'in ${…} in a here-document', INERT)
  switch (contexts.at(-1)) {
    case 'bare':
      return bareWord(text)
    case 'operand':
      if (!command.includes('double')) return bareWord(text)
      return INERT.test(text) ? text : `"${inDoubleQuotes(text)}"`
    case 'single':
      return inSingleQuotes(piece)
    case 'double':
      return inDoubleQuotes(text)
    case 'heredoc':
      return text.replace(/[$`\\]/g, '\\$&')
    case 'ansi':
      // Shells that lack $'…' read it as a plain quote, in which a backslash escapes nothing.
      return text.replace(/['\\]/g, (character) => (character === "'" ? '\\047' : '\\134'))
    case 'delimiter':
      throw new Unquotable(piece, "as a here-document's delimiter", 'Use a fixed word.')
    default:
      return text
  }
}

/** What stands just before a piece can make syntax of its first characters. */
function separator(draft: Draft, at: number, piece: Piece, context: ShellContext | undefined): string {
  if (context === 'single' || context === 'comment' || context === 'quoted-heredoc') return ''
  if (draft.isEscaped(at)) wordOnly(piece, 'after a backslash', context === 'ansi' ? /^$/ : /^\w/)
  const variable = /\$\w*$/.exec(draft.text.slice(Math.max(0, at - 100), at))?.[0]
  if (variable === undefined || context === 'ansi' || draft.isEscaped(at - variable.length)) return ''
  if (variable === '$') return (wordOnly(piece, 'after a $', /^\w+$/), '')
  if (!/^\w/.test(piece.text) || /^\$\d/.test(variable)) return ''
  if (context === 'bare' || context === 'double') return '""'
  throw new Unquotable(piece, `straight after ${variable}`, `Write \${${variable.slice(1)}}.`)
}

function inBackticks(quoted: string, piece: Piece, contexts: readonly ShellContext[]): string {
  const level = contexts.indexOf('backticks')
  if (level < 0) return quoted
  const isDeep = contexts.lastIndexOf('backticks') > level && /[\\`$"]/.test(quoted)
  // Shells differ on what these mean in backticks that are themselves in quotes.
  const isUnclear = contexts[level - 1] !== 'bare' && quoted.includes('"')
  if (isDeep || isUnclear) throw new Unquotable(piece, 'in these backticks', 'Use $(…) in their place.')
  return quoted.replace(/[\\`$]/g, '\\$&')
}

/** Nothing quotes a line of a here-document, so if a client's text would close it, it gets another delimiter. */
function suffixFor({ delimiter }: Heredoc, body: string): string {
  const lines = [body, body.replaceAll('\\\n', '')].flatMap((text) => text.split('\n'))
  const taken = new Set(lines.map((line) => line.replace(/^\t+/, '')))
  // Bash ends one inside $(…) at a line that only begins with the delimiter, if a `)` follows.
  const closes = (word: string): boolean =>
    taken.has(word) || [...taken].some((line) => line.startsWith(word) && line.includes(')'))
  let suffix = ''
  for (let count = 1; closes(delimiter + suffix); count++) suffix = `_${count}_`
  return suffix
}

export function quoteShell(draft: Draft): string {
  const { contexts, heredocs } = outlineShell(draft.text)
  const quote = (piece: Piece, at: number): string => {
    if (draft.isHexDigits(at)) return piece.text
    const inside = contexts.get(at) ?? ['name']
    const quoted = separator(draft, at, piece, inside.at(-1)) + quoteFor(piece, inside)
    return inBackticks(quoted, piece, inside)
  }
  const fill = (from: number, to?: number): string =>
    draft.slice(from, to).fill((piece, at) => quote(piece, from + at))

  const insertions = heredocs.flatMap((heredoc) => {
    const { delimiter, named, from, to } = heredoc
    const suffix = draft.text.slice(from, to).includes(HOLE) ? suffixFor(heredoc, fill(from, to)) : ''
    const closing = draft.text.indexOf(delimiter, to)
    return [named, ...(closing < 0 ? [] : [closing + delimiter.length])].map((at) => ({ at, suffix }))
  })
  let [result, done] = ['', 0]
  for (const { at, suffix } of insertions.sort((a, b) => a.at - b.at)) {
    result += fill(done, at) + suffix
    done = at
  }
  return result + fill(done)
}
