import { posix, relative } from 'node:path'
import nunjucks from 'nunjucks'
import type { Logger } from '../base/log.js'
import type { Params } from '../base/params.js'
import type { SitePaths } from '../site/paths.js'
import { formatPlace, SourceError, type Place } from '../site/problems.js'
import { mark, replacePieces } from './client-text.js'
import {
  compileTemplate,
  differencesOf,
  LOOPED,
  OPERAND,
  PRINTED,
  REQUIRED,
  UNPACKED,
  type Loop,
} from './compile.js'
import type { Difference } from './dialect/difference.js'
import { RULES, SWITCH_RULES, WATCHED } from './dialect/differences.js'
import { JINJA_TESTS, jinjaFilters, keysOf } from './dialect/filters.js'
import { ABSENT, meantBy } from './dialect/loops.js'
import { KEPT } from './dialect/rewrite.js'
import { FILTERS, UndefinedInput, type Filter } from './filters.js'
import { gemValue } from './gem-names.js'
import { asIsoTemplate, isIsoTemplate } from './iso-templates.js'
import { NETWORK_FILTERS } from './network-filters.js'
import { applyFilter } from './provenance/filters.js'
import { callOpaque, operand, unpacked } from './provenance/runtime.js'
import { markedKey, plain } from './provenance/values.js'
import { printable, quoteClientText } from './quoting.js'
import { Unquotable } from './quoting/draft.js'
import { TemplateFiles, type Found } from './template-files.js'

/** Asked what to print in place of an undefined value. Undefined makes it an error after all. */
export type OnUndefined = (expression: string, place: Place) => string | undefined

export interface RenderOptions {
  readonly onUndefined?: OnUndefined
  /** Told where Jinja2 would give another result. The output is then not for use. */
  readonly onDifference?: ((place: Place, message: string) => void) | undefined
  /** A handler made the scope, and may give a name on one request and not on the next. */
  readonly hasHandler?: boolean
  /** After this many milliseconds it throws OverBudget, at the next value, call or loop. */
  readonly budget?: number | undefined
}

export class OverBudget extends Error {}

/** `range` makes its whole list in one step, which no budget could interrupt. */
const LONGEST_RANGE = 100_000

/** The functions of a scope that are ours, and known to be pure. */
const URL_FUNCTIONS = ['cell_url', 'asset_url']

const { SafeString } = nunjucks.runtime

/** The state of the one render that is running: rendering never waits. */
interface Run {
  /** Of the template that was asked for. */
  readonly name: string
  place: Place
  readonly isOfIso: boolean
  /** Nunjucks rewraps what is thrown through it, so the original is kept here. */
  failure?: SourceError | OverBudget
  readonly deadline: number | undefined
  readonly onUndefined: OnUndefined | undefined
  readonly onDifference: RenderOptions['onDifference']
  readonly scope: Params
  readonly isForSwitch: boolean
  /** The file that was asked for, if nothing but its own text can add names to its scope. */
  readonly closed: string | undefined
  /** Where a client's text was printed, by the stamp on it. */
  readonly prints: Place[]
}

/** Renders a site's Nunjucks templates, and is strict about undefined values. */
export class Templates {
  private readonly environment: nunjucks.Environment
  private readonly files: TemplateFiles
  private readonly watched = new WeakMap<object, object>()
  private readonly logged = new WeakMap<object, Set<number>>()
  private readonly filterNames: readonly string[]
  private run: Run | undefined

  constructor(
    paths: SitePaths,
    private readonly log: Logger,
    /** In a second thread: the first one's `goodSource`. */
    sourceOf?: (name: string) => string | undefined,
  ) {
    const loader = {
      isRelative: (name: string): boolean => /^\.\.?\//.test(name),
      resolve: (from: string, name: string): string =>
        posix.join(posix.dirname(relative(this.fileOf(''), from)), name),
      getSource: (name: string): unknown => {
        const found = this.find(name)
        return (
          found && {
            src: { type: 'code', obj: this.codeOf(found) },
            path: this.fileOf(found.name),
            noCache: true,
          }
        )
      },
    }
    this.environment = new nunjucks.Environment(loader as nunjucks.ILoader, { autoescape: false, dev: true })
    const { filters: builtIn } = this.environment as unknown as { filters: Record<string, Filter> }
    const filters = { ...builtIn, ...jinjaFilters(builtIn), ...FILTERS, ...NETWORK_FILTERS }
    this.filterNames = Object.keys(filters)
    this.files = new TemplateFiles(paths, log, this.filterNames, sourceOf)
    for (const [name, filter] of Object.entries(filters))
      this.environment.addFilter(name, this.tracked(name, filter))
    this.environment.addFilter(REQUIRED, (value: unknown, expression: string, file: string, line: number) =>
      this.required(value, expression, { file, line }),
    )
    this.environment.addFilter(PRINTED, (value: unknown, expression: string, file: string, line: number) => {
      const place = { file, line }
      return this.printed(String(this.required(value, expression, place)), place)
    })
    this.environment.addFilter(OPERAND, operand)
    this.environment.addFilter(UNPACKED, unpacked)
    this.environment.addFilter(LOOPED, (items: unknown, ...loop: Loop) => {
      const [, , , names] = loop
      this.checkBudget()
      if (items === undefined && this.run) this.absent(loop, this.run)
      return names === 1 ? keysOf(items, markedKey) : items
    })
    this.environment.addFilter(KEPT, (items: unknown[], item: unknown) => items.push(item))
    this.environment.addFilter(
      WATCHED,
      (value: unknown, rule: string, file: string, line: number, other: unknown) => {
        if (SWITCH_RULES.includes(rule) && !this.run?.isForSwitch) return value
        const [applies, message = ''] = RULES[rule] ?? []
        if (applies?.(plain(value), plain(other))) this.run?.onDifference?.({ file, line }, message)
        return value
      },
    )
    const { globals, tests } = this.environment as unknown as { globals: { range: Filter }; tests: object }
    Object.assign(tests, JINJA_TESTS)
    const { range } = globals
    globals.range = (...given) => {
      const args = given.map(operand)
      const [from, to = 0, step] = args
      // Text is added to and not counted up, so such a range may have no end.
      const isText = args.length > 1 && [from, step].some((own) => typeof own === 'string')
      this.checkBudget(isText || Math.abs((Number(to) - Number(from)) / (Number(step) || 1)) > LONGEST_RANGE)
      return Reflect.apply(range, undefined, args) as unknown
    }
  }

  /** `name` is relative to cells/, with or without its suffix. */
  has(name: string): boolean {
    return this.find(name) !== undefined
  }

  /** Compiles a template ahead of need, so that there is a good version to keep if an edit breaks it. */
  check(name: string): SourceError | undefined {
    const found = this.find(name)
    return found && this.files.compile(found).error
  }

  /** The text of a template's last version that compiled. */
  goodSource(name: string): string | undefined {
    const found = this.find(name)
    return found && this.files.compile(found).source
  }

  /** Where its text alone shows that Jinja2 would give another result. */
  differences(name: string): Difference[] {
    const source = this.goodSource(name)
    return source === undefined ? [] : differencesOf(source)
  }

  /** A client's text in `scope` is marked, and is quoted wherever it is printed. */
  render(
    name: string,
    scope: Params,
    { onUndefined, onDifference, hasHandler, budget }: RenderOptions = {},
  ): string {
    const place = { file: this.fileOf(name), line: 1 }
    const deadline = budget === undefined ? undefined : performance.now() + budget
    const closed = hasHandler ? undefined : place.file
    const run: Run = (this.run = {
      name,
      place,
      onUndefined,
      onDifference,
      scope,
      isForSwitch: 'ztp' in scope,
      closed,
      deadline,
      prints: [],
      isOfIso: isIsoTemplate(name),
    })
    const tracked = Object.entries(scope).map(([key, value]): [string, unknown] => {
      if (typeof value !== 'function') return [key, value]
      const opaque: Filter = (...args) => callOpaque(value as Filter, undefined, args)
      return [key, URL_FUNCTIONS.includes(key) ? this.tracked(key, value as Filter) : opaque]
    })
    try {
      return quoteClientText(this.renderPart(name, Object.fromEntries(tracked)), name)
    } catch (error) {
      if (error instanceof Unquotable)
        throw new SourceError(run.prints[error.piece.stamp ?? -1] ?? place, error.message)
      throw run.failure ?? explain(error, run.place)
    } finally {
      this.run = undefined
    }
  }

  fileOf(name: string): string {
    return this.files.fileOf(name)
  }

  private renderPart(name: string, scope: Params): string {
    const partial = (part: string, locals: Params = {}): unknown =>
      new SafeString(this.renderPart(operand(part) as string, { ...scope, ...locals }))
    return this.environment.render(name, { ...scope, partial })
  }

  /** Keeps marks out of a filter, and keeps track of a client's text through it. */
  private tracked(name: string, filter: Filter): Filter {
    const call = (self: unknown, args: unknown[]): unknown => {
      try {
        return Reflect.apply(filter, self, args)
      } catch (error) {
        if (!(error instanceof UndefinedInput && this.run)) throw error
        throw this.fail(new SourceError(this.run.place, `${error.message}.`, { kind: error.kind }))
      }
    }
    return function (this: unknown, ...given: unknown[]): unknown {
      return applyFilter(name, (args) => call(this, args), given)
    }
  }

  /** A client's text loses its control characters, and learns its place in case it cannot be quoted. */
  private printed(output: string, place: Place): string {
    return replacePieces(output, (piece) =>
      mark(printable(piece), piece.form, piece.stamp ?? (this.run?.prints.push(place) ?? 0) - 1),
    )
  }

  /** A loop over an undefined value is empty, unless its name can only be a mistake. A switch's is logged, once. */
  private absent([expression, file, line, , unset]: Loop, { scope, closed, isForSwitch }: Run): void {
    const compiled = this.files.lastCompiled(file)
    const meant = isForSwitch ? meantBy(expression, scope, compiled?.source ?? '') : undefined
    if (meant !== undefined || (unset && file === closed)) {
      const hint = meant === undefined ? '' : ` Did you mean "${meant}"?`
      throw this.fail(
        new SourceError({ file, line }, `${expression} is undefined.${hint}`, { kind: 'value', expression }),
      )
    }
    if (!isForSwitch || !compiled) return
    const lines = this.logged.get(compiled) ?? new Set()
    if (!lines.has(line)) this.log.warn({}, `${formatPlace({ file, line })}: ${ABSENT}`)
    this.logged.set(compiled, lines.add(line))
  }

  private required(value: unknown, expression: string, place: Place): unknown {
    if (this.run) this.run.place = place
    this.checkBudget()
    if (value !== undefined && value !== null && !Number.isNaN(value)) return value
    const { run } = this
    const stand = run && (gemValue(expression, run.name, run.scope) ?? run.onUndefined?.(expression, place))
    if (stand !== undefined) return stand
    const state = value === undefined ? 'undefined' : value === null ? 'null' : 'not a number'
    const missing = value === undefined ? ({ kind: 'value', expression } as const) : undefined
    throw this.fail(new SourceError(place, `${expression} is ${state}.`, missing))
  }

  private checkBudget(isTooMuch: boolean = false): void {
    const deadline = this.run?.deadline
    if (deadline !== undefined && (isTooMuch || performance.now() > deadline))
      throw this.fail(new OverBudget())
  }

  private fail(error: SourceError | OverBudget): Error {
    if (this.run) this.run.failure ??= error
    return error
  }

  private find(name: string): Found | undefined {
    return this.files.find(this.run?.isOfIso ? asIsoTemplate(name) : name)
  }

  private codeOf(found: Found): object {
    const { code, source, error } = this.files.compile(found)
    if (source !== undefined && this.run?.onDifference) {
      if (!this.watched.has(code as object))
        this.watched.set(
          code as object,
          compileTemplate(source, this.fileOf(found.name), this.filterNames, true),
        )
      return this.watched.get(code as object) as object
    }
    if (code) return code
    throw this.fail(error as SourceError)
  }
}

/** Nunjucks's errors have nothing but their text. */
function explain(error: unknown, place: Place): SourceError {
  const lines = (error instanceof Error ? error.message : String(error)).trim().split('\n')
  const cause = (lines.at(-1) ?? '').trim().replace(/^(Error: )+/, '')
  const name = /^template not found: (.*)/.exec(cause)?.[1]
  if (name === undefined) return new SourceError(place, cause.replace(/\.?$/, '.'))
  return new SourceError(place, `There is no template "${name}" in cells/.`, { kind: 'template' })
}
