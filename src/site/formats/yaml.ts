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
import type { Place, Problems } from '../problems.js'

export type Path = readonly PropertyKey[]

/** Parsed data that remembers where each part stood. */
export interface Source {
  readonly value: unknown
  /** The place of the nearest part of `path` that is in the file. */
  at(path: Path): Place
}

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

export function parseYaml(source: string, file: string, problems: Problems): Source | undefined {
  const lineAt = lineFinder(source)
  try {
    const events = parseEvents(source, { maxDepth: MOST_DEPTH })
    const schema = FAILSAFE_SCHEMA.withTags(nullCoreTag, boolCoreTag, numberTags, mergeTag)
    const documents = constructFromEvents(events, { source, schema }).filter((document) => document !== null)
    if (documents.length > 1)
      throw new Error('It holds several YAML documents; remove the "---" between them')
    const value = expand(documents[0] ?? null, { left: MOST_VALUES }, MOST_DEPTH)
    let offsets: Map<string, number> | undefined
    const at = (path: Path): Place => {
      offsets ??= offsetsOf(events, source)
      for (let length = path.length; length > 0; length--) {
        const offset = offsets.get(path.slice(0, length).map(String).join('\0'))
        if (offset !== undefined) return { file, line: lineAt(offset) }
      }
      return { file, line: 1 }
    }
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

interface Frame {
  readonly path: readonly string[]
  readonly mapping: boolean
  count: number
  key: string
}

function offsetsOf(events: readonly Event[], source: string): Map<string, number> {
  const offsets = new Map<string, number>()
  const stack: Frame[] = []
  for (const event of events) {
    if (event.type === EVENT_ID.DOCUMENT) continue
    if (event.type === EVENT_ID.POP) {
      stack.pop()
      continue
    }
    const parent = stack.at(-1)
    if (parent && (!parent.mapping || parent.count % 2 === 0)) {
      const scalar = event.type === EVENT_ID.SCALAR
      parent.key = parent.mapping && scalar ? getScalarValue(source, event) : String(parent.count)
      const offset = scalar
        ? event.valueStart
        : event.type === EVENT_ID.ALIAS
          ? event.anchorStart
          : event.start
      if (offset >= 0) offsets.set([...parent.path, parent.key].join('\0'), offset)
    }
    if (parent) parent.count++
    if (event.type === EVENT_ID.MAPPING || event.type === EVENT_ID.SEQUENCE) {
      const path = parent ? [...parent.path, parent.key] : []
      stack.push({ path, mapping: event.type === EVENT_ID.MAPPING, count: 0, key: '' })
    }
  }
  return offsets
}

function lineFinder(source: string): (offset: number) => number {
  const ends = [...source.matchAll(/\n/g)].map((match) => match.index)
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
