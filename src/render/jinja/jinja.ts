import { readFileSync } from 'node:fs'
import { posix, relative } from 'node:path'
import { fileWithin, versionOf } from '../../base/confine.js'
import { messageOf, ZygoteError } from '../../base/errors.js'
import { OneAtATime } from '../../base/one-at-a-time.js'
import { decodeFile } from '../../site/formats/text-file.js'
import { SourceError, type Missing, type Place } from '../../site/problems.js'
import type { CurrentSite } from '../../site/site.js'
import { mark, replacePieces } from '../client-text.js'
import { FILTERS, type Filter } from '../filters.js'
import { NETWORK_FILTERS } from '../network-filters.js'
import { applyFilter } from '../provenance/filters.js'
import { printable, quoteClientText } from '../quoting.js'
import { Unquotable } from '../quoting/draft.js'
import type { UrlFunctions } from '../urls.js'
import type { Answer, Python } from './python.js'
import { decode, encode, type Wire } from './values.js'

/** A line of a template, by its name below cells/. */
interface Line {
  readonly name: string
  readonly line: number
}

interface Result {
  readonly text?: string
  /** Where a client's text was printed, by the stamp on it. */
  readonly prints?: readonly Line[]
  readonly warnings?: readonly (Line & { readonly message: string })[]
  readonly error?: Line & { readonly message: string; readonly kind?: Missing['kind'] }
}

/** Hears of values that give Jinja2's result, but hardly the one that was meant. */
export type OnWarning = (place: Place, message: string) => void

const OUR_FILTERS = { ...FILTERS, ...NETWORK_FILTERS }
/** Every other template waits meanwhile. */
const LONGEST_RENDER_MS = 5000
const MOST_WAITING = 2000
const LOOK_AGAIN_MS = 10_000

/** A site's `.j2` templates. Jinja2 itself renders them, in a process that starts when the first is needed. */
export class Jinja {
  private readonly turns = new OneAtATime()
  private readonly checked = new Map<string, { version: string; error: SourceError | undefined }>()
  private readonly good = new Map<string, string>()
  private python: Python | undefined
  private absentUntil = 0
  private waiting = 0
  private isClosed = false

  constructor(private readonly site: CurrentSite) {}

  /** Compiles a template ahead of need, so that there is a good version to keep if an edit breaks it. */
  async check(name: string): Promise<SourceError | undefined> {
    const file = fileWithin(this.site().paths.cells, name)
    if (!file) return undefined
    const [version, last] = [versionOf(file.stats), this.checked.get(name)]
    if (last?.version === version) return last.error
    try {
      const source = this.read(name) ?? ''
      const result = await this.request({ name, source }, () => undefined)
      const error = result.error && this.errorOf(result.error)
      if (!error) this.good.set(name, source)
      this.checked.set(name, { version, error })
      return error
    } catch (error) {
      return error instanceof SourceError ? error : this.errorOf({ name, line: 1, message: messageOf(error) })
    }
  }

  /** `values` come from `jinjaScope`. A client's text in them is quoted wherever it is printed. */
  async render(name: string, values: Wire, urls: UrlFunctions, onWarning?: OnWarning): Promise<string> {
    await this.check(name)
    let unreadable: SourceError | undefined
    const versions = (own: string): string[] => {
      try {
        return this.versions(own)
      } catch (error) {
        // It has its own place, which Python would bury in the text of another error.
        if (error instanceof SourceError) unreadable = error
        throw error
      }
    }
    const functions = { ...OUR_FILTERS, ...urls } as Record<string, Filter>
    const answer: Answer = (question, [subject, detail]) => {
      const own = String(subject)
      if (question === 'find') return this.find(own, [String(detail), name])
      if (question === 'read') return versions(own)
      const call = (args: unknown[]): unknown => Reflect.apply(functions[own] as Filter, undefined, args)
      return encode(applyFilter(own, call, decode(detail as Wire) as unknown[]))
    }
    const watch = onWarning !== undefined
    const {
      text = '',
      prints = [],
      warnings = [],
      error,
    } = await this.request({ name, values, watch }, answer)
    for (const warning of warnings) onWarning?.(this.placeOf(warning), warning.message)
    if (error) throw unreadable ?? this.errorOf(error)
    try {
      return quoteClientText(
        replacePieces(text, (piece) => mark(printable(piece), piece.form, piece.stamp)),
        name,
      )
    } catch (thrown) {
      if (!(thrown instanceof Unquotable)) throw thrown
      throw new SourceError(
        this.placeOf(prints[thrown.piece.stamp ?? -1] ?? { name, line: 1 }),
        thrown.message,
      )
    }
  }

  close(): void {
    this.isClosed = true
    this.python?.stop('The server is stopping')
  }

  private async request(
    message: Pick<Line, 'name'> & Record<string, unknown>,
    answer: Answer,
  ): Promise<Result> {
    if (this.waiting >= MOST_WAITING) throw new ZygoteError('Too many templates are waiting for Jinja2.')
    this.waiting++
    try {
      return await this.turns.run('', async () => {
        const timeout = Math.min(this.site().settings.handlers.timeout, LONGEST_RENDER_MS)
        const python = await this.running()
        return (await python.request(
          { ...message, filters: Object.keys(OUR_FILTERS) },
          answer,
          timeout,
        )) as Result
      })
    } catch (error) {
      // That is no mistake of the template's, so it fails no job.
      if (this.isClosed) throw new ZygoteError('The server is stopping.')
      throw this.errorOf({ name: message.name, line: 1, message: messageOf(error) })
    } finally {
      this.waiting--
    }
  }

  private async running(): Promise<Python> {
    const { INSTALL_JINJA, Python } = await import('./python.js')
    if (!this.python?.isAlive && !this.isClosed && performance.now() > this.absentUntil) {
      this.python = await Python.start()
      if (!this.python) this.absentUntil = performance.now() + LOOK_AGAIN_MS
    }
    if (this.isClosed) this.close()
    if (!this.python?.isAlive)
      throw new Error(`A .j2 template needs Python 3 with Jinja2 3. ${INSTALL_JINJA}`)
    return this.python
  }

  /** Beside the templates that asked for it, as in Ansible, and then from the top of cells/. */
  private find(name: string, askers: readonly string[]): string | undefined {
    return [...askers.map((asker) => posix.dirname(asker)), '']
      .map((folder) => posix.join(folder, name))
      .find((candidate) => fileWithin(this.site().paths.cells, candidate))
  }

  private versions(name: string): string[] {
    const source = this.read(name)
    return source === undefined ? [] : [...new Set([source, this.good.get(name) ?? source])]
  }

  /** A handler's source is never a template, and a `.njk` is in another language. */
  private read(name: string): string | undefined {
    const file = /\.([cm]?js|njk)$/i.test(name) ? undefined : fileWithin(this.site().paths.cells, name)
    return file && decodeFile(readFileSync(file.path), this.placeOf({ name, line: 1 }).file)
  }

  private placeOf({ name, line }: Line): Place {
    const { dir, cells } = this.site().paths
    return { file: relative(dir, posix.join(cells, name)), line }
  }

  private errorOf({ message, kind, ...line }: NonNullable<Result['error']>): SourceError {
    return new SourceError(this.placeOf(line), message.replace(/(?<![.?])$/, '.'), kind && { kind })
  }
}
