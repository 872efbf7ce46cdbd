/** Where in a shell script the next character would stand. */
export type ShellContext = 'bare' | 'single' | 'double' | 'comment' | 'heredoc' | 'quoted-heredoc' | 'other'

interface Frame {
  readonly context: ShellContext
  /** What ends it. For a here-document, the line that does. */
  readonly end: string
}

const HEREDOC = /<<-?[ \t]*(\\?)(['"]?)([^\s'";&|<>()]+)\2/y

/** Follows a POSIX shell's quoting through a script that is fed to it piece by piece. */
export class ShellReader {
  private readonly stack: Frame[] = []
  /** Here-documents that begin after this line. */
  private readonly pending: Frame[] = []
  private previous = '\n'
  private escaped = false

  get context(): ShellContext {
    // Backticks strip a level of quoting from all that is inside them, and a backslash takes our first character.
    if (this.escaped || this.stack.some(({ end }) => end === '`')) return 'other'
    return this.stack.at(-1)?.context ?? 'bare'
  }

  read(text: string): void {
    for (let at = 0; at < text.length;) {
      const length = this.step(text, at)
      this.previous = text.charAt(at + length - 1)
      at += length
    }
  }

  /** Returns how many characters it has dealt with. */
  private step(text: string, at: number): number {
    const top = this.stack.at(-1)
    const context = top?.context ?? 'bare'
    const character = text.charAt(at)
    const opens = (start: string, inner: ShellContext, end: string): number =>
      text.startsWith(start, at) ? (this.stack.push({ context: inner, end }), start.length) : 0

    if (this.escaped) return ((this.escaped = false), 1)
    if (top && context.endsWith('heredoc')) {
      const line = this.previous === '\n' ? /^.*\n?/.exec(text.slice(at))?.[0] : undefined
      if (line?.replace(/^\t+/, '') === `${top.end}\n`)
        return (this.stack.pop(), this.beginHeredoc(), line.length)
    } else if (top && text.startsWith(top.end, at)) {
      this.stack.pop()
      if (context === 'comment') this.beginHeredoc()
      return top.end.length
    }
    if (context === 'single' || context === 'comment' || context === 'quoted-heredoc') return 1
    if (character === '\\') return ((this.escaped = true), 1)
    const expansion =
      opens('$((', 'other', '))') ||
      opens('$(', 'bare', ')') ||
      opens('${', 'other', '}') ||
      opens('`', 'other', '`')
    if (expansion || context !== 'bare') return expansion || 1

    if (character === '\n') this.beginHeredoc()
    if (text.startsWith('<<<', at)) return 3
    HEREDOC.lastIndex = at
    const [whole, backslash, quote, end = ''] = (character === '<' && HEREDOC.exec(text)) || []
    if (whole)
      return (
        this.pending.push({ context: backslash || quote ? 'quoted-heredoc' : 'heredoc', end }),
        whole.length
      )
    const comment = /[\s;&|(]/.test(this.previous) ? opens('#', 'comment', '\n') : 0
    return (
      comment ||
      opens("$'", 'other', "'") ||
      opens("'", 'single', "'") ||
      opens('"', 'double', '"') ||
      opens('((', 'other', '))') ||
      opens('(', 'bare', ')') ||
      1
    )
  }

  private beginHeredoc(): void {
    const next = this.pending.shift()
    if (next) this.stack.push(next)
  }
}
