import { oneLine } from '../base/text.js'

// Noncharacters, which Unicode keeps for a program's own use. They bracket a client's text from the
// moment that it is printed until the whole output is known, and with it the way to quote that text.
export const OPEN = '\ufdd0'
export const CLOSE = '\ufdd1'
const MARKS = /[\ufdd0\ufdd1]/g

/** Text of only these characters is not syntax in any language that we render. */
const HARMLESS = /^[\w.:/-]*$/

export function unmarked(text: string): string {
  return text.replace(MARKS, '')
}

function* stringsIn(value: unknown, depth: number = 40): Generator<string> {
  if (typeof value === 'string' || value instanceof String) yield value.toString()
  else if (typeof value === 'object' && value !== null && depth > 0) {
    for (const [key, item] of Object.entries(value))
      yield* stringsIn(Array.isArray(value) ? item : [key, item], depth - 1)
  }
}

/** The strings that came from a client during one render. It follows them by value, through variables, macros and filters. */
export class ClientText {
  private readonly all = new Set<string>()
  private readonly risky = new Set<string>()

  constructor(sent: unknown) {
    this.add(sent)
  }

  add(value: unknown): void {
    for (const text of stringsIn(value)) {
      this.all.add(text)
      // As it is printed, too.
      if (!HARMLESS.test(text))
        for (const form of [unmarked(text), oneLine(unmarked(text))]) if (form) this.risky.add(form)
    }
  }

  /** Brackets each part of `text` that is the client's, and takes the line breaks out of it. */
  mark(printed: string): string {
    if (HARMLESS.test(printed)) return printed
    const text = unmarked(printed)
    const covered = new Uint8Array(text.length + 1)
    for (const own of this.risky) {
      for (let at = text.indexOf(own), end = 0; at >= 0; at = text.indexOf(own, at + 1))
        covered.fill(1, Math.max(at, end), (end = at + own.length))
    }
    let [result, done] = ['', 0]
    for (let start; (start = covered.indexOf(1, done)) >= 0;) {
      const end = covered.indexOf(0, start)
      result += `${text.slice(done, start)}${OPEN}${oneLine(text.slice(start, end))}${CLOSE}`
      done = end
    }
    return result + text.slice(done)
  }

  /** Notes what a filter made. If a client's text went in and did not come out whole, all of the result is the client's. */
  derive(inputs: readonly unknown[], result: unknown, filter: string): void {
    const given = [...stringsIn(inputs)].map(unmarked)
    if (filter === 'decode64' && given.some((text) => this.all.has(text))) return this.add(result)
    const suspects = given.filter((text) => !HARMLESS.test(text)).join('\0')
    if (suspects === '') return
    const made = [...stringsIn(result)].join('\0')
    const count = (text: string, part: string): number => text.split(part).length
    // A backslash that JSON has doubled only looks whole.
    const escapes = filter === 'json' || filter === 'dump'
    for (const own of this.risky)
      if (suspects.includes(own) && (escapes || count(made, own) < count(suspects, own)))
        return this.add(result)
  }
}
