import { HOLE } from '../client-text.js'

export type ShellContext =
  | 'bare'
  | 'single'
  | 'double'
  /** `$'…'` */
  | 'ansi'
  | 'comment'
  | 'heredoc'
  | 'quoted-heredoc'
  | 'arithmetic'
  /** Inside `${…}`, before an operator such as `:-`, and after one. */
  | 'name'
  | 'operand'
  | 'backticks'
  | 'delimiter'

export interface Heredoc {
  readonly delimiter: string
  /** Where the delimiter's name ends on the line that opens it. */
  readonly named: number
  /** Its lines, without the one that closes it. */
  readonly from: number
  readonly to: number
}

export interface ShellOutline {
  /** For each hole, by offset, what it is inside of, outermost first. */
  readonly contexts: Map<number, readonly ShellContext[]>
  readonly heredocs: Heredoc[]
}

interface Frame {
  readonly context: ShellContext
  readonly end: string
}

const HEREDOC = /<<(-?)[ \t]*((?:\\.|'[^'\n]*'|"[^"\n]*"|[^\s'"\\;&|<>()])+)/y
const WITH_OPERATOR = /\$\{[#!]?[\w@*]+(?:\[[\w@*]*\])?(?::?[-=+?]|[#%/^,])/y
const BACKTICKS = /`(?:\\[^]|[^\\`])*`?/y
/** Its patterns end in a `)` that closes nothing. */
const CASE = /(?<=(?:^|[\n;&|({]|\b(?:then|do|else))[ \t]*)case(?=[ \t])/y
const ESAC = /(?<=(?:[\n;&]|\bin)[ \t]*)esac\b/y

/** Follows a POSIX shell's quoting through the text of a draft. */
export function outlineShell(text: string): ShellOutline {
  const outline: ShellOutline = { contexts: new Map(), heredocs: [] }
  new Reader(text, outline, ['bare']).read(0, text.length)
  return outline
}

class Reader {
  private readonly stack: Frame[] = []
  /** Here-documents that begin after this line. */
  private readonly pending: RegExpExecArray[] = []
  private limit = 0

  constructor(
    private readonly text: string,
    private readonly outline: ShellOutline,
    private readonly outer: readonly ShellContext[],
  ) {}

  read(from: number, to: number): void {
    this.limit = to
    for (let at = from; at < to;) at += this.step(at)
  }

  private get contexts(): ShellContext[] {
    return [...this.outer, ...this.stack.map(({ context }) => context)]
  }

  private match(pattern: RegExp, at: number): RegExpExecArray | null {
    pattern.lastIndex = at
    return pattern.exec(this.text)
  }

  private readInner(from: number, to: number, ...contexts: ShellContext[]): void {
    new Reader(this.text, this.outline, [...this.contexts, ...contexts]).read(from, Math.min(to, this.limit))
  }

  /** Returns how many characters it has dealt with. */
  private step(at: number): number {
    const { text, stack } = this
    const top = stack.at(-1)
    const context = top?.context ?? this.outer.at(-1)
    const character = text.charAt(at)
    const opens = (start: string, inner: ShellContext, end: string): number =>
      text.startsWith(start, at) ? (stack.push({ context: inner, end }), start.length) : 0

    if (character === HOLE) return (this.outline.contexts.set(at, this.contexts), 1)
    if (top && text.startsWith(top.end, at) && (top.end !== 'esac' || this.match(ESAC, at)))
      return (stack.pop(), context === 'comment' ? 0 : top.end.length)
    if (context === 'single' || context === 'comment' || context === 'quoted-heredoc') return 1
    if (context === 'delimiter') return 1
    if (character === '\\') return text[at + 1] === HOLE ? 1 : 2
    if (context === 'ansi') return 1
    if (character === '`') {
      const whole = this.match(BACKTICKS, at)?.[0] ?? '`'
      const inner = whole.slice(1).replace(/`$/, '')
      // They strip a level of backslashes, so with any inside there is a second level to quote for.
      const levels: ShellContext[] = /\\[\\`$"]/.test(inner) ? ['backticks', 'backticks'] : ['backticks']
      this.readInner(at + 1, at + 1 + inner.length, ...levels, 'bare')
      return whole.length
    }
    if (text.startsWith('$$', at)) return 2
    const expansion =
      opens('$((', 'arithmetic', '))') ||
      opens('$[', 'arithmetic', ']') ||
      opens('$(', 'bare', ')') ||
      opens('${', this.match(WITH_OPERATOR, at) ? 'operand' : 'name', '}')
    if (expansion) return expansion
    if (context === 'arithmetic') return opens('(', 'arithmetic', ')') || 1
    if (context === 'operand' || context === 'name') {
      const isBare = this.contexts.findLast((own) => own !== 'operand' && own !== 'name') === 'bare'
      return opens('"', 'double', '"') || (isBare && opens("'", 'single', "'")) || 1
    }
    if (context !== 'bare') return 1

    if (character === '\n') return this.readHeredocs(at + 1) - at
    if (text.startsWith('<<<', at)) return 3
    const heredoc = this.match(HEREDOC, at)
    if (heredoc) {
      this.pending.push(heredoc)
      this.readInner(at, at + heredoc[0].length, 'delimiter')
      return heredoc[0].length
    }
    const startsWord = at === 0 || (/[\s;&|(`]/.test(text.charAt(at - 1)) && text[at - 2] !== '\\')
    return (
      (startsWord && opens('#', 'comment', '\n')) ||
      (character === 'c' && this.match(CASE, at) && opens('case', 'bare', 'esac')) ||
      opens("$'", 'ansi', "'") ||
      opens("'", 'single', "'") ||
      opens('"', 'double', '"') ||
      opens('((', 'arithmetic', '))') ||
      opens('(', 'bare', ')') ||
      1
    )
  }

  /** Returns where the commands go on. */
  private readHeredocs(start: number): number {
    let from = start
    for (const opening of this.pending.splice(0)) {
      const [whole, tabs, word = ''] = opening
      const delimiter = word.replace(/\\(.)|'([^']*)'|"([^"]*)"/g, '$1$2$3')
      let [to, next] = [from, from]
      for (; to < this.limit; to = next) {
        next = this.text.indexOf('\n', to) + 1 || this.text.length
        const line = this.text.slice(to, next).replace(/\n$/, '')
        if ((tabs ? line.replace(/^\t+/, '') : line) === delimiter) break
      }
      const named = opening.index + whole.length - Number(/['"]$/.test(word))
      this.outline.heredocs.push({ delimiter, named, from, to })
      this.readInner(from, to, delimiter === word ? 'heredoc' : 'quoted-heredoc')
      from = next
    }
    return from
  }
}
