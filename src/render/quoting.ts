import { CLOSE, OPEN, unmarked } from './client-text.js'
import { shellQuote } from './filters.js'
import { ipxeText } from './ipxe-text.js'
import { ShellReader, type ShellContext } from './shell-context.js'

/** Given the template's text since the last piece, a piece of a client's text, and what follows it. */
type Quote = (before: string, text: string, after: string) => string

const IN_SHELL: Readonly<Record<ShellContext, (text: string) => string>> = {
  bare: (text) => (/^[\w.,:/@%+-]*$/.test(text) ? text : shellQuote(text)),
  single: (text) => text.replaceAll("'", "'\\''"),
  double: (text) => text.replace(/["$`\\]/g, '\\$&'),
  heredoc: (text) => text.replace(/[$`\\]/g, '\\$&'),
  'quoted-heredoc': (text) => text,
  comment: (text) => text,
  // No quoting is right in backticks, arithmetic or a parameter expansion.
  other: (text) => text.replace(/[^\w.,:/@%+= -]/g, '_'),
}

function shell(): Quote {
  const reader = new ShellReader()
  return (before, text) => {
    reader.read(before)
    const quoted = IN_SHELL[reader.context](text)
    reader.read(quoted)
    return quoted
  }
}

/** A quoter that needs only the output's current line. */
function byLine(quote: (line: string, text: string) => string): Quote {
  let line = ''
  return (before, text) => {
    line = (line + before).slice((line + before).lastIndexOf('\n') + 1)
    const quoted = quote(line, text)
    line += quoted
    return quoted
  }
}

/** Python and JSON read the same escapes. Outside a string there is nothing to be done: print with `| json`. */
function inString(line: string, text: string): string {
  const open = /["']/.test(line.replace(/"(\\.|[^"\\])*"|'(\\.|[^'\\])*'/g, ''))
  return open ? text.replace(/["'\\]/g, (character) => `\\u00${character.charCodeAt(0).toString(16)}`) : text
}

function inCsv(line: string, text: string): string {
  // A spreadsheet runs a cell that starts like a formula.
  const inert = text.replace(/^(?=\s*[=+@-])/, "'").replaceAll('"', '""')
  return line.split('"').length % 2 === 0 || !/[",;]/.test(inert) ? inert : `"${inert}"`
}

/** Two harmless halves must not make `${` between them. */
const ipxe: Quote = (before, text, after) =>
  ipxeText(
    `${before.endsWith('$') && text.startsWith('{') ? ' ' : ''}${text}${text.endsWith('$') && (after === '' || after.startsWith('{')) ? ' ' : ''}`,
  )

function quoterFor(output: string, template: string): Quote {
  const first = /^\s*(#!.*)/.exec(output)?.[1] ?? ''
  if (/^#![ig]pxe/.test(first)) return ipxe
  if (/\b(ba|da|a|k|z)?sh\b/.test(first) || template.endsWith('.sh.njk')) return shell()
  if (first.includes('python') || /\.(py|json)\.njk$/.test(template)) return byLine(inString)
  return template.endsWith('.csv.njk') ? byLine(inCsv) : (_, text) => text
}

/** Turns each marked piece of a client's text into mere text of the language that the output is in. */
export function quoteClientText(output: string, template: string): string {
  if (!output.includes(OPEN)) return unmarked(output)
  const quote = quoterFor(output, template)
  const pieces = output.split(new RegExp(`${OPEN}([^${CLOSE}]*)${CLOSE}`)).map(unmarked)
  return pieces
    .map((piece, index) =>
      index % 2 === 0 ? piece : quote(pieces[index - 1] ?? '', piece, pieces[index + 1] ?? ''),
    )
    .join('')
}
