import { HOLE } from '../client-text.js'
import { ipxeText } from '../ipxe-text.js'
import { Unquotable, wordOnly, type Draft } from './draft.js'
import { quotePython } from './python.js'
import { bareWord, inSingleQuotes, quoteShell } from './shell.js'

// Languages that are read a line at a time.

export function quoteIpxe(draft: Draft): string {
  return draft.fill(({ text, form }, at) => {
    const [before, after] = [draft.text.charAt(at - 1), draft.text.charAt(at + 1)]
    // Two harmless halves must not make `${` between them.
    const start = before === '$' && text.startsWith('{') ? ' ' : ''
    const end = text.endsWith('$') && ['', '{', HOLE].includes(after) ? ' ' : ''
    return form === 'ipxe' ? start + text + end : ipxeText(start + text + end)
  })
}

/** One line as Python's shlex and xargs split it: a shell's quotes, and no expansion. */
function quoteWords(line: Draft): string {
  if (/^\s*#/.test(line.text)) return line.fill()
  return line.fillEach(
    /\\[^\ufdd7]|'[^']*'|"(?:\\.|[^"\\])*"/g,
    (part) =>
      part.fill((piece, at) => {
        if (part.text.startsWith("'")) return inSingleQuotes(piece)
        if (part.isEscaped(at)) wordOnly(piece, 'after a backslash', /^\w/)
        // In double quotes xargs has no escapes, so these go in single quotes of their own.
        return piece.text.replace(/["\\]+/g, `"'$&'"`)
      }),
    (piece, at) => (line.isEscaped(at) ? wordOnly(piece, 'after a backslash') : bareWord(piece.text)),
  )
}

/** The value of a question such as `preseed/late_command` is run by a shell. */
function quoteAnswer(line: Draft): string {
  if (/^\s*#/.test(line.text)) return line.fill()
  const head = /^\s*(?:\S+(?:\s|\\\n)*){0,3}/.exec(line.text)?.[0] ?? ''
  const question = line.slice(0, head.length).fill((piece) => wordOnly(piece, "in a preseed's question"))
  const value = line.slice(head.length)
  return question + (/[_/]command\s/.test(head) ? quoteShell(value) : value.fill())
}

export function quotePreseed(draft: Draft): string {
  return draft.fillEach(/(?:.*\\\n)*.+/g, (line) => {
    const own = line.text.split('\n')
    // A backslash at the end would join the next line to this one, and nothing escapes it.
    return quoteAnswer(line)
      .split('\n')
      .map((text, index) => (text.endsWith('\\') && !own[index]?.endsWith('\\') ? `${text} ` : text))
      .join('\n')
  })
}

/** Stops if a line of `part` with a client's text in it would pass `closes`. */
function refuseClosing(part: Draft, closes: (line: string) => boolean, where: string): void {
  part.fillEach(/.+/g, (line) => {
    const piece = line.first
    if (piece && closes(line.fill()) && !closes(line.text))
      throw new Unquotable(piece, where, 'Put text of your own in front of it.')
    return ''
  })
}

const SECTION = /^([ \t]*%(?!include|ksappend|end)[a-z-]+.*\n)((?:.*\n)*?)(?:[ \t]*%end\b.*|.*(?![^]))|.+/gm

function quoteSection(header: string, body: Draft): string {
  refuseClosing(body, (line) => /^\s*%/.test(line), "at the start of a kickstart's line")
  if (/^\s*%packages/.test(header))
    return body.fillEach(
      /#.*/g,
      (comment) => comment.fill(),
      (piece) => wordOnly(piece, 'in %packages', /^[\w@^+:.,*/ -]+$/),
    )
  if (!/^\s*%(pre|post|onerror|traceback)/.test(header)) return body.fill()
  const interpreter = /--interpreter[= ]+(\S+)/.exec(header)?.[1] ?? 'sh'
  if (interpreter.includes('python')) return quotePython(body)
  if (/\b(ba|da|a|k|z)?sh\b/.test(interpreter)) return quoteShell(body)
  return body.fill((piece) => wordOnly(piece, `for ${interpreter}`))
}

export function quoteKickstart(draft: Draft): string {
  return draft.fillEach(SECTION, (part, [, header]) => {
    if (header === undefined) return quoteWords(part)
    return quoteWords(part.slice(0, header.length)) + quoteSection(header, part.slice(header.length))
  })
}

/** A banner runs to its delimiter, or on EOS to a line `EOF`. Cumulus splits `nv` lines into words. */
const SWITCH_SYNTAX = /^banner [a-z-]+ +(\^C|[^\s\ufdd7])[^]*?\1|^banner [a-z-]+ *\n[^]*?^EOF$|^[ \t]*nv .*/gm

/** A switch's configuration, or a language that we do not know: the text stays on its line. */
export function quoteLines(draft: Draft): string {
  return draft.fillEach(SWITCH_SYNTAX, (part, [, delimiter]) => {
    if (!part.text.startsWith('banner')) return quoteWords(part)
    if (delimiter === undefined) refuseClosing(part, (line) => line.trim() === 'EOF', 'as a line of a banner')
    return part.fill((piece) => {
      if (delimiter === undefined || !piece.text.includes(delimiter.charAt(0))) return piece.text
      throw new Unquotable(piece, `in a banner that ends at ${delimiter}`, 'Choose another delimiter.')
    })
  })
}
