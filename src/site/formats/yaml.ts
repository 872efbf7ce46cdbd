import { createRequire } from 'node:module'
import type * as V8 from 'node:v8'
import {
  boolCoreTag,
  constructFromEvents,
  defineScalarTag,
  EVENT_ID,
  FAILSAFE_SCHEMA,
  getScalarValue,
  mergeTag,
  NOT_RESOLVED,
  nullCoreTag,
  parseEvents,
  YAMLException,
  type Event,
} from 'js-yaml'
import { messageOf } from '../../base/errors.js'
import { formatSize } from '../../base/size.js'
import type { Place, Problems } from '../problems.js'
import { readTextFile } from './text-file.js'

export type Path = readonly PropertyKey[]

/** Parsed data that remembers where each part stood. */
export interface Source {
  readonly value: unknown
  /** The place of the nearest part of `path` that is in the file. */
  at(path: Path): Place
}

/** A source as plain data, which can pass between threads: the line of each path. */
export interface DetachedSource {
  readonly value: unknown
  readonly lines: ReadonlyMap<string, number>
}

export const MORE_MEMORY =
  'Make the file smaller, or allow more with NODE_OPTIONS=--max-old-space-size=<megabytes>.'

/** The most heap that parsing takes for each mark that can start a value. */
const BYTES_PER_MARK = 400
const MOST_DEPTH = 64
const MOST_VALUES = 1_000_000

// A number only if it prints back the same: 0012345, 1E5 and 22.10 are serials and versions.
const numberTags = ['int', 'float'].map((kind) =>
  defineScalarTag(`tag:yaml.org,2002:${kind}`, {
    implicit: true,
    identify: () => false,
    resolve(text, explicit) {
      const value = Number(text)
      return Number.isFinite(value) && (explicit || String(value) === text) ? value : NOT_RESOLVED
    },
  }),
)

/** Undefined if the file is absent, or has a mistake, which is reported. */
export function readYamlFile(path: string, file: string, problems: Problems): Source | undefined {
  const text = readTextFile(path, file, problems)
  return text === undefined ? undefined : parseYaml(text, file, problems)
}

export function parseYaml(source: string, file: string, problems: Problems): Source | undefined {
  const lineAt = lineFinder(source)
  const tooLarge = beyondMemory(source)
  if (tooLarge !== undefined) {
    problems.error({ file, line: 1 }, tooLarge)
    return undefined
  }
  try {
    const events = parseEvents(source, { maxDepth: MOST_DEPTH })
    const schema = FAILSAFE_SCHEMA.withTags(nullCoreTag, boolCoreTag, numberTags, mergeTag)
    const documents = constructFromEvents(events, { source, schema }).filter((document) => document !== null)
    if (documents.length > 1)
      throw new Error('It holds several YAML documents; remove the "---" between them')
    const value = expand(documents[0] ?? null, { left: MOST_VALUES }, MOST_DEPTH)
    let offsetOf: ((path: Path) => number) | undefined
    const at = (path: Path): Place => ({
      file,
      line: lineAt((offsetOf ??= offsetFinder(events, source))(path)),
    })
    return { value, at }
  } catch (error) {
    const syntax = error instanceof YAMLException
    const line = syntax ? (error.mark?.line ?? 0) + 1 : 1
    problems.error(
      { file, line },
      syntax ? `This is not valid YAML: ${error.reason}.${pasteHint(source)}` : `${messageOf(error)}.`,
    )
    return undefined
  }
}

/** The parser holds a whole file, and a process that runs out of heap is ended, so the need is estimated first. */
function beyondMemory(source: string): string | undefined {
  if (source.length < 50_000) return undefined
  const marks = /[,[{]|[-?:](?=\s)|(?<=["'\]}]):/g
  let need = 4 * source.length
  while (marks.test(source)) need += BYTES_PER_MARK
  const heap = (createRequire(import.meta.url)('node:v8') as typeof V8).getHeapStatistics().heap_size_limit
  if (need <= heap / 2) return undefined
  return `Reading this file could take ${formatSize(need)} of memory, and the limit is ${formatSize(heap / 2)}, half of Node.js's heap. ${MORE_MEMORY} Hosts take far less in hosts.csv.`
}

export function detach(source: Source): DetachedSource {
  const lines = new Map<string, number>()
  const walk = (value: unknown, path: readonly string[]): void => {
    lines.set(path.join('\0'), source.at(path).line)
    if (typeof value !== 'object' || value === null) return
    for (const [key, child] of Object.entries(value)) walk(child, [...path, key])
  }
  walk(source.value, [])
  return { value: source.value, lines }
}

export function attach({ value, lines }: DetachedSource, file: string): Source {
  const at = (path: Path): Place => {
    const line = path.length === 0 ? 1 : lines.get(path.map(String).join('\0'))
    return line === undefined ? at(path.slice(0, -1)) : { file, line }
  }
  return { value, at }
}

/** What copying from a web page leaves behind, and no editor shows. */
function pasteHint(source: string): string {
  const at = source.search(/\u00a0|^```/m)
  const what = source[at] === '`' ? 'a Markdown fence' : 'a no-break space'
  return at < 0 ? '' : ` Line ${lineFinder(source)(at)} has ${what}.`
}

/** Copies the data so that aliases share nothing, and stops one that multiplies or contains itself. */
function expand(value: unknown, budget: { left: number }, depth: number): unknown {
  if (--budget.left < 0)
    throw new Error(`With its aliases expanded it holds more than the limit of ${MOST_VALUES} values`)
  if (typeof value !== 'object' || value === null) return value
  if (depth === 0)
    throw new Error(`With its aliases expanded it nests deeper than the limit of ${MOST_DEPTH} levels`)
  if (Array.isArray(value)) return value.map((item) => expand(item, budget, depth - 1))
  return Object.fromEntries(
    Object.entries(value).map(([key, item]) => [key, expand(item, budget, depth - 1)]),
  )
}

function startOf(event: Event | undefined): number {
  if (event?.type === EVENT_ID.SCALAR) return event.valueStart
  if (event?.type === EVENT_ID.ALIAS) return event.anchorStart
  return event?.type === EVENT_ID.MAPPING || event?.type === EVENT_ID.SEQUENCE ? event.start : -1
}

/** Finds where the nearest part of a path starts. */
function offsetFinder(events: readonly Event[], source: string): (path: Path) => number {
  const isCollection = (event: Event | undefined): boolean =>
    event?.type === EVENT_ID.MAPPING || event?.type === EVENT_ID.SEQUENCE
  /** For each event that starts a value, the one that follows the value. */
  const after = new Uint32Array(events.length)
  const open: number[] = []
  events.forEach((event, index) => {
    after[index] = index + 1
    if (isCollection(event)) open.push(index)
    else if (event.type === EVENT_ID.POP) after[open.pop() ?? index] = index + 1
  })
  const next = (index: number): number => after[index] ?? events.length

  const known = new Map<number, Map<string, number>>()
  /** The first event of each item: in a mapping, its key. */
  const itemsOf = (parent: number): Map<string, number> => {
    const items = new Map<string, number>()
    const isMapping = events[parent]?.type === EVENT_ID.MAPPING
    for (
      let index = parent + 1;
      index < next(parent) - 1;
      index = isMapping ? next(next(index)) : next(index)
    ) {
      const event = events[index]
      items.set(
        isMapping && event?.type === EVENT_ID.SCALAR ? getScalarValue(source, event) : String(items.size),
        index,
      )
    }
    if (items.size > 16) known.set(parent, items)
    return items
  }

  const root = events.findIndex(isCollection)
  return (path) => {
    let [value, offset] = [root, 0]
    for (const key of path) {
      const item = isCollection(events[value])
        ? (known.get(value) ?? itemsOf(value)).get(String(key))
        : undefined
      if (item === undefined) break
      offset = Math.max(offset, startOf(events[item]))
      value = events[value]?.type === EVENT_ID.MAPPING ? next(item) : item
    }
    return offset
  }
}

function lineFinder(source: string): (offset: number) => number {
  let count = 0
  for (let at = source.indexOf('\n'); at >= 0; at = source.indexOf('\n', at + 1)) count++
  let end = -1
  const ends = new Uint32Array(count).map(() => (end = source.indexOf('\n', end + 1)))
  return (offset) => {
    let [low, high] = [0, ends.length]
    while (low < high) {
      const middle = (low + high) >> 1
      if ((ends[middle] ?? 0) < offset) low = middle + 1
      else high = middle
    }
    return low + 1
  }
}
