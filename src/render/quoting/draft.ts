import { HOLE, replacePieces, unmarked, WORD, type Piece } from '../client-text.js'

/** No quoting makes this piece mere text where it stands. */
export class Unquotable extends Error {
  constructor(
    readonly piece: Piece,
    where: string,
    remedy: string,
  ) {
    super(`What a client sent cannot be quoted ${where}. ${remedy}`)
  }
}

/** Where only a word can stand. */
export function wordOnly(piece: Piece, where: string, pattern: RegExp = WORD): string {
  if (pattern.test(piece.text)) return piece.text
  throw new Unquotable(piece, where, 'Print it somewhere else, or check it and print it with | safe.')
}

/** `at` is the piece's offset in the draft's text. */
export type Quote = (piece: Piece, at: number) => string

/**
 * An output with one character, HOLE, in place of each piece of a client's text. Its syntax is read
 * from that, so nothing that a client sends has a say in how it is quoted.
 */
export class Draft {
  private constructor(
    readonly text: string,
    private readonly pieces: ReadonlyMap<number, Piece>,
    private readonly start: number,
  ) {}

  static of(marked: string): Draft {
    const found: Piece[] = []
    const parts = replacePieces(marked.replaceAll(HOLE, ''), (piece) => (found.push(piece), HOLE)).split(HOLE)
    const pieces = new Map<number, Piece>()
    let text = unmarked(parts[0] ?? '')
    for (const [index, piece] of found.entries()) {
      // Two halves can make syntax between them.
      const last = pieces.get(text.length - 1)
      if (last?.form === 'text' && piece.form === 'text')
        pieces.set(text.length - 1, { ...last, text: last.text + piece.text })
      else {
        pieces.set(text.length, piece)
        text += HOLE
      }
      text += unmarked(parts[index + 1] ?? '')
    }
    return new Draft(text, pieces, 0)
  }

  pieceAt(at: number): Piece | undefined {
    return this.text[at] === HOLE ? this.pieces.get(this.start + at) : undefined
  }

  get first(): Piece | undefined {
    return this.pieceAt(this.text.indexOf(HOLE))
  }

  slice(from: number, to?: number): Draft {
    return new Draft(this.text.slice(from, to), this.pieces, this.start + from)
  }

  fill(quote: Quote = ({ text }) => text): string {
    return this.text.replaceAll(HOLE, (_, at: number) => quote(this.pieceAt(at) as Piece, at))
  }

  /** Fills each match of `pattern` that has a hole by `inside`, and the holes between matches by `outside`. */
  fillEach(
    pattern: RegExp,
    inside: (part: Draft, match: RegExpExecArray) => string,
    outside?: Quote,
  ): string {
    let [result, done] = ['', 0]
    const upTo = (end?: number): string =>
      this.slice(done, end).fill(outside && ((piece, at) => outside(piece, done + at)))
    for (const match of this.text.matchAll(pattern)) {
      if (!match[0].includes(HOLE)) continue
      const end = match.index + match[0].length
      result += upTo(match.index) + inside(this.slice(match.index, end), match)
      done = end
    }
    return result + upTo()
  }

  /** Whether the piece at `at` is the digits of a number that the template has begun with `0x` or `16#`. */
  isHexDigits(at: number): boolean {
    const before = this.text.slice(Math.max(0, at - 4), at)
    return /\b(0x|16#)$/i.test(before) && /^[\da-f]+$/i.test(this.pieceAt(at)?.text ?? '')
  }

  /** Whether a backslash would take the first character of the piece at `at`. */
  isEscaped(at: number): boolean {
    let from = at
    while (this.text[from - 1] === '\\') from--
    return (at - from) % 2 === 1
  }

  refuseEscaped(piece: Piece, at: number): void {
    if (this.isEscaped(at)) throw new Unquotable(piece, 'after a backslash', 'Double the backslash.')
  }
}
