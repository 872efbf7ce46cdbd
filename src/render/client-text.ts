// A client's text is bracketed by noncharacters, which Unicode keeps for a program's own use, from
// where it enters the scope until the whole output is known, and with it the way to quote that text.
// A marked string is still a string: it survives concatenation, macros, includes and JSON.

/** What a filter has already made of a piece. A quoter that finds it in the right place leaves it alone. */
const FORMS = ['text', 'json', 'shell', 'ipxe', 'xml'] as const
export type Form = (typeof FORMS)[number]

/** One for each form. */
const OPENERS = '\ufdd0\ufdd1\ufdd2\ufdd3\ufdd4'
const STAMP = '\ufdd5'
const CLOSE = '\ufdd6'
/** Stands for a whole piece in a draft of the output. */
export const HOLE = '\ufdd7'
/** One for each form. It stands for one character of a piece. */
const MASKS = '\ufdd8\ufdd9\ufdda\ufddb\ufddc'

const RESERVED = /\ufdd5\d*(?=\ufdd6)|[\ufdd0-\ufddc]/g
const PIECE = /([\ufdd0-\ufdd4])([^\ufdd0-\ufddc]*)(?:\ufdd5(\d+))?\ufdd6/g
export const MASKED = /[\ufdd8-\ufddc]+/g

/** Text of only these characters is one word in every language that we render. */
export const WORD = /^[\w.:/-]*$/

export interface Piece {
  readonly text: string
  readonly form: Form
  /** Numbers the place in a template that printed it. */
  readonly stamp?: number | undefined
}

export function isMarked(text: string): boolean {
  return text.includes(CLOSE)
}

export function unmarked(text: string): string {
  return text.replace(RESERVED, '')
}

/** All of `text` as the client's. Empty text stays empty, and so false. */
export function mark(text: string, form: Form = 'text', stamp?: number): string {
  const own = unmarked(text)
  const end = stamp === undefined ? CLOSE : `${STAMP}${stamp}${CLOSE}`
  return own && `${OPENERS.charAt(FORMS.indexOf(form))}${own}${end}`
}

export function replacePieces(marked: string, replace: (piece: Piece) => string): string {
  return marked.replace(PIECE, (_, opener: string, text: string, stamp: string | undefined) =>
    replace({
      text,
      form: FORMS[OPENERS.indexOf(opener)] ?? 'text',
      stamp: stamp ? Number(stamp) : undefined,
    }),
  )
}

export function piecesIn(marked: string): Piece[] {
  const pieces: Piece[] = []
  replacePieces(marked, (piece) => (pieces.push(piece), ''))
  return pieces
}

/** The same length as the unmarked text, and all that can be known of it without the client. */
export function masked(marked: string): string {
  return replacePieces(marked, ({ text, form }) => MASKS.charAt(FORMS.indexOf(form)).repeat(text.length))
}

/** The form that a run of masks stands for. */
export function formOf(masks: string): Form {
  const first = masks.charAt(0)
  return (masks === first.repeat(masks.length) && FORMS[MASKS.indexOf(first)]) || 'text'
}

/** Each UTF-16 unit of a marked string, with its own mark. */
export function charactersOf(marked: string): string[] {
  const shadow = masked(marked)
  return unmarked(marked)
    .split('')
    .map((character, at) => (character === shadow[at] ? character : mark(character)))
}
