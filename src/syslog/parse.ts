import { oneLine } from '../base/text.js'

export interface SyslogLine {
  /** From 0, emergency, to 7, debug. */
  readonly severity: number
  /** The program and what it said, without the sender's time and host name. Never empty. */
  readonly text: string
}

export const LONGEST_LINE = 500
const LONGEST_READ = 4096

/** RFC 3164, section 4.3.3: a message without a priority is a notice. */
const NOTICE = 5

const PRIORITY = /^<(\d{1,3})>/
/** RFC 5424: version, time, host, program, process, message id and structured data. */
const STRUCTURED = /^1 \S+ \S+ (\S+) \S+ \S+ (?:-|(?:\[(?:[^\]\\]|\\.)*\])+)(?: |$)/s
/** RFC 3164's time or rsyslog's, then a host name if a program's name follows it. */
const TRADITIONAL =
  /^(?:[A-Z][a-z]{2} [ \d]?\d \d\d:\d\d:\d\d|\d{4}-\d\d-\d\dT[\d:.]+(?:Z|[+-][\d:]+)?) (?:[^\s:]+ (?=\S+: ))?/
// eslint-disable-next-line no-control-regex
const TERMINAL_ESCAPES = /\x1b\[[\d;?]*[A-Za-z]/g

/** Reads a datagram as RFC 5424, as RFC 3164, or else as plain text, which is all that iPXE and many switches send. */
export function parseSyslog(datagram: Buffer): SyslogLine | undefined {
  let rest = datagram.toString('utf8', 0, LONGEST_READ)
  const priority = PRIORITY.exec(rest)
  const valid = priority && Number(priority[1]) <= 191
  if (valid) rest = rest.slice(priority[0].length)

  const structured = valid ? STRUCTURED.exec(rest) : null
  const program = structured && structured[1] !== '-' ? `${structured[1] ?? ''}: ` : ''
  rest = structured ? rest.slice(structured[0].length) : rest.replace(TRADITIONAL, '')
  const said = rest.replace(TERMINAL_ESCAPES, '').replace(/^\ufeff/, '')
  const text = oneLine(program + said).trim()
  // iPXE sends its console's empty lines too.
  if (text === '' || /^(\S+ )?ipxe:$/.test(text) || `${text} ` === program) return undefined
  return {
    severity: valid ? Number(priority[1]) % 8 : NOTICE,
    // Cut between words, because half of a token would not be recognised and hidden.
    text:
      text.length > LONGEST_LINE ? `${text.slice(0, LONGEST_LINE - 1).replace(/ \S{1,200}$/, ' ')}…` : text,
  }
}
