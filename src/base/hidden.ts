import { isParams, type Params } from './params.js'

const HIDDEN = '[hidden]'

/** Shorter values cannot be told from ordinary text. */
const SHORTEST = 4
/** Below this length a secret is hidden only where it stands alone, so that "root" spares "chroot". */
const DISTINCT = 8
const DEEPEST = 8

const BOOT_TOKEN = /([jm][0-9a-f]{1,15})-[0-9a-f]{32}/g
const URL_PASSWORD = /(:\/\/[^\s/:@]*:)[^\s/]+@/g
const NAMED =
  /((?:pass(?:word|wd|phrase)|rootpw|secret|token|api[_-]?key)[\w-]{0,40}"?\s{0,40}(?:[=:]\s{0,40}| ))("(?:[^"\\]|\\.)*"|[^&\n]+)/gi

/** Hides values whose names say that they are secret, in JSON, forms, YAML and preseeds. For bodies, not prose. */
export function hideNamed(text: string): string {
  return text.replace(NAMED, `$1${HIDDEN}`)
}

/** The same for args, however deep they nest. One that is not set stays so. */
export function hideByName(args: Params): Params {
  return JSON.parse(JSON.stringify(args), (key, value: unknown) => {
    if (value !== null && /pass(word|wd|phrase)|rootpw|secret|token|(api|private)[_-]?key/i.test(key))
      return HIDDEN
    return typeof value === 'string' ? value.replace(URL_PASSWORD, `$1${HIDDEN}@`) : value
  }) as Params
}

/** Kept within a small integer, which a Map looks up fastest. */
function extend(prefix: number, code: number): number {
  return ((prefix << 7) | (code & 0x7f)) & 0xfffffff
}

/** Takes known credentials, the secret half of boot tokens and the passwords of URLs out of text. */
export class Secrets {
  private readonly known = new Set<string>()

  /** The lengths of the secrets that start with four characters, longest first, so that a password for each BMC costs one pass. */
  private readonly lengths = new Map<number, number[]>()

  /** By the last two of those characters: whether any secret has them, which spares nearly every look-up. */
  private readonly possible = new Uint8Array(1 << 14)

  learn(values: Iterable<string | undefined>): void {
    for (const value of values) {
      if (value === undefined || value.length < SHORTEST) continue
      let prefix = 0
      for (let at = 0; at < SHORTEST; at++) prefix = extend(prefix, value.charCodeAt(at))
      this.possible[prefix & 0x3fff] = 1
      this.known.add(value)
      const lengths = this.lengths.get(prefix) ?? []
      if (!lengths.includes(value.length))
        this.lengths.set(
          prefix,
          [...lengths, value.length].sort((a, b) => b - a),
        )
    }
  }

  hide(text: string): string {
    let shown = ''
    let from = 0
    for (let end = 0, prefix = 0; end < text.length; end++) {
      prefix = extend(prefix, text.charCodeAt(end))
      if (!this.possible[prefix & 0x3fff]) continue
      const at = end + 1 - SHORTEST
      const found = at >= from && this.lengthAt(text, at, prefix)
      if (!found) continue
      shown += text.slice(from, at) + HIDDEN
      from = at + found
    }
    shown += text.slice(from)
    if (shown.includes('-')) shown = shown.replace(BOOT_TOKEN, `$1-${HIDDEN}`)
    return shown.includes('@') ? shown.replace(URL_PASSWORD, `$1${HIDDEN}@`) : shown
  }

  /** A log line's fields; a copy if there is anything to hide. */
  hideWithin(value: unknown, depth: number = 0): unknown {
    if (typeof value === 'string') return this.hide(value)
    if (depth > DEEPEST) return HIDDEN
    if (Array.isArray(value)) return value.map((item) => this.hideWithin(item, depth + 1))
    if (value instanceof Error) return this.hide(value.stack ?? value.message)
    if (!isParams(value)) return value
    let copy = value
    for (const key in value) {
      const shown = this.hideWithin(value[key], depth + 1)
      if (shown !== value[key]) copy = { ...copy, [key]: shown }
    }
    return copy
  }

  /** Apart from `hide`, whose loop would otherwise allocate this closure's scope for every character. */
  private lengthAt(text: string, at: number, prefix: number): number | undefined {
    return this.lengths.get(prefix)?.find((length) => this.standsAt(text, at, length))
  }

  private standsAt(text: string, at: number, length: number): boolean {
    if (at + length > text.length || !this.known.has(text.slice(at, at + length))) return false
    return length >= DISTINCT || !/[a-z0-9]/i.test(text.charAt(at - 1) + text.charAt(at + length))
  }
}
