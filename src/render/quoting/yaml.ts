import {
  COLLECTION_STYLE,
  CORE_SCHEMA,
  EVENT_ID,
  getScalarValue,
  load,
  parseEvents,
  SCALAR_STYLE,
  YAML11_SCHEMA,
  type Event,
  type ScalarEvent,
} from 'js-yaml'
import { HOLE } from '../client-text.js'
import { wordOnly, type Draft } from './draft.js'
import { isJsonText } from './python.js'

function doubleQuoted(text: string): string {
  return JSON.stringify(text).replaceAll('\ufeff', '\\ufeff')
}

function staysPlain(text: string, inFlow: boolean): boolean {
  const syntax = /^[\s,[\]{}#&*!|>'"%@`]|^[-?:](\s|$)|^(---|\.\.\.)|:(\s|$)|\s#|\s$|\ufeff/
  return !syntax.test(text) && !(inFlow && /[,[\]{}?]|^:/.test(text))
}

/** `5` and `true` may be a number and a truth, because they read back as written. `010`, `no` and `~` do not. */
function readsBack(text: string): boolean {
  // cloud-init's parser has YAML 1.1's types, and takes these two for directions.
  if (text === '=' || text === '<<') return false
  return [CORE_SCHEMA, YAML11_SCHEMA].every((schema) => {
    try {
      const value: unknown = load(text, { schema })
      return ['string', 'number', 'boolean'].includes(typeof value) && String(value) === text
    } catch {
      return false
    }
  })
}

/** The scalar's value, with the client's text in it. */
function valueOf(draft: Draft, event: ScalarEvent): string {
  const texts: string[] = []
  draft.slice(event.valueStart, event.valueEnd).fill(({ text }) => (texts.push(text), ''))
  return getScalarValue(draft.text, event).replaceAll(HOLE, () => texts.shift() ?? '')
}

/** The scalar's text, and the offset from which it replaces the draft's. */
function quoteScalar(draft: Draft, event: ScalarEvent, inFlow: boolean): [text: string, from: number] {
  const from = event.valueStart
  const scalar = draft.slice(from, event.valueEnd)
  if (event.style === SCALAR_STYLE.SINGLE_QUOTED)
    return [scalar.fill(({ text }) => text.replaceAll("'", "''")), from]
  if (event.style === SCALAR_STYLE.DOUBLE_QUOTED) {
    const quoted = scalar.fill((piece, at) => {
      scalar.refuseEscaped(piece, at)
      return doubleQuoted(piece.text).slice(1, -1)
    })
    return [quoted, from]
  }
  const filled = scalar.fill()
  if (event.style === SCALAR_STYLE.PLAIN) {
    const alone = scalar.text === HOLE ? scalar.first : undefined
    const value = valueOf(draft, event)
    const isPlain =
      staysPlain(value, inFlow) && filled.split('\n').every((line) => staysPlain(line.trim(), inFlow))
    // With a tag, or with text of its own beside the client's, the template has chosen the type.
    const keeps =
      (alone !== undefined && isJsonText(alone)) ||
      (isPlain && (!alone || event.tagStart >= 0 || readsBack(value)))
    return [keeps ? filled : doubleQuoted(value), from]
  }
  // Spaces at the start of a block's line would be taken for indentation.
  const indents = (text: string): string => text.replace(/^( *).*/gm, '$1')
  if (indents(filled) === indents(scalar.text)) return [filled, from]
  const header = /(?<=^|\s)[|>][-+\d]*[ \t]*(#.*)?\n$/.exec(draft.text.slice(0, from))
  return [`${doubleQuoted(valueOf(draft, event))}\n`, header?.index ?? from]
}

export function quoteYaml(draft: Draft): string {
  let events: Event[]
  try {
    events = parseEvents(draft.text, {})
  } catch {
    return draft.fill((piece) => wordOnly(piece, 'in a file that is not valid YAML'))
  }
  let [result, done] = ['', 0]
  // Between scalars there are only comments, anchors and tags.
  const upTo = (end?: number): string => {
    const between = draft.slice(done, end)
    return between.fillEach(
      /(?<=^|\s)#.*/g,
      (comment) => comment.fill(),
      (piece) => wordOnly(piece, 'in a YAML anchor or tag', /^[\w-]+$/),
    )
  }
  const flow: boolean[] = []
  for (const event of events) {
    if (event.type === EVENT_ID.POP) flow.pop()
    else if (event.type === EVENT_ID.DOCUMENT) flow.push(false)
    else if (event.type === EVENT_ID.MAPPING || event.type === EVENT_ID.SEQUENCE)
      flow.push(event.style === COLLECTION_STYLE.FLOW)
    else if (
      event.type === EVENT_ID.SCALAR &&
      draft.text.slice(event.valueStart, event.valueEnd).includes(HOLE)
    ) {
      const [text, from] = quoteScalar(draft, event, flow.at(-1) === true)
      result += upTo(from) + text
      done = event.valueEnd
    }
  }
  return result + upTo()
}
