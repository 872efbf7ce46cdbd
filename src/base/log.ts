import { pino } from 'pino'
import type { Secrets } from './hidden.js'
import { oneLine } from './text.js'

export type Level = 'debug' | 'info' | 'warn' | 'error'

/** The part of pino's interface that Zygote uses, so that a program can pass its own logger. */
export type Logger = Record<Level, (fields: object, message: string) => void>

export interface LogOptions {
  readonly level?: Level | 'silent'
  readonly stream?: { write(line: string): unknown; readonly isTTY?: boolean }
  readonly colour?: boolean
}

interface Line {
  readonly time: string
  readonly level: Level
  readonly msg: string
  readonly machine?: string
}

const COLOURS: Readonly<Record<Level, number>> = { debug: 2, info: 0, warn: 33, error: 31 }

/** Readable lines on a terminal, JSON lines anywhere else. */
export function createLogger(options: LogOptions = {}): Logger {
  const {
    level = process.env.DEBUG === undefined ? 'info' : 'debug',
    stream = process.stderr,
    colour = !process.env.NO_COLOR,
  } = options
  const output = options.stream ?? new GatheredLines(process.stderr)
  const write = (json: string): void => {
    output.write(stream.isTTY ? readable(JSON.parse(json) as Line, colour) : json)
  }
  let [stampedAt, stamp] = [0, '']
  const timestamp = (): string => {
    const now = Date.now()
    if (now !== stampedAt) [stampedAt, stamp] = [now, `,"time":"${new Date(now).toISOString()}"`]
    return stamp
  }
  const formatters = { level: (label: string) => ({ level: label }) }
  return pino({ level, base: null, timestamp, formatters }, { write })
}

const GATHER_MS = 10

/** Writes a burst's lines together. A write for each would take a tenth of the time that the burst does. */
class GatheredLines {
  private text = ''
  private timer: NodeJS.Timeout | undefined

  constructor(private readonly stream: NodeJS.WriteStream) {}

  /** The first line after a quiet moment goes out at once. */
  write(line: string): void {
    this.text += line
    if (this.timer) return
    process.once('exit', this.flush)
    this.flush()
    this.timer = setTimeout(() => {
      this.timer = undefined
      process.off('exit', this.flush)
      if (this.text) this.write('')
    }, GATHER_MS).unref()
  }

  private readonly flush = (): void => {
    if (this.text) this.stream.write(this.text)
    this.text = ''
  }
}

/** The same logger, with no secret in what reaches it. */
export function withoutSecrets(
  log: Logger & { isLevelEnabled?(level: string): boolean },
  secrets: Secrets,
): Logger {
  const at =
    (level: Level): Logger[Level] =>
    (fields, message) => {
      if (log.isLevelEnabled?.(level) !== false)
        log[level](secrets.hideWithin(fields) as object, secrets.hide(message))
    }
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') }
}

function readable({ time, level, msg, machine, ...fields }: Line, colour: boolean): string {
  const detail = level === 'debug' && Object.keys(fields).length > 0 ? ` ${JSON.stringify(fields)}` : ''
  const label = level === 'info' ? '' : `${level}: `
  const text = oneLine(`${machine ? `${machine}  ` : ''}${label}${msg}${detail}`)
  const coloured = colour ? `\x1b[${COLOURS[level]}m${text}\x1b[0m` : text
  return `${new Date(time).toTimeString().slice(0, 8)}  ${coloured}\n`
}
