import * as z from 'zod'
import { ZygoteError } from '../base/errors.js'
import { isParams, parseJson, type Params } from '../base/params.js'
import { unlessPlaceholder } from '../base/placeholders.js'
import { parseMac } from '../net/mac.js'
import { attempts, until } from './cells-schema.js'
import * as field from './fields.js'
import { openCsv } from './formats/csv.js'
import { damageTo, headerWords, readSheet, slipFor, type Layout, type Sheet } from './formats/sheet.js'
import { decodeFile } from './formats/text-file.js'
import { workbookKind, workbookRemedy } from './formats/workbooks.js'
import { openXlsx } from './formats/xlsx.js'
import { parseYaml, type Path, type Source } from './formats/yaml.js'
import { HOST_COLUMNS, isOfAnother } from './host-files/columns.js'
import { formatPlace, formatProblem, Problems, SourceError, type Place } from './problems.js'
import { validate } from './validate.js'

/** One entry to be queued. */
export const jobRequestSchema = field.section({
  machine: field.text,
  /** Of the machine, or the listed host, that someone was shown under that name. */
  machine_id: field.text.optional(),
  host_id: field.text.optional(),
  cell: field.text,
  params: field.params.default({}),
  until: until.optional(),
  attempts: attempts.optional(),
  /** Where it was written, to start an error with. */
  origin: field.text.optional(),
})

export type JobRequest = z.output<typeof jobRequestSchema>

const FIELDS = ['machine', 'cell', 'until', 'attempts']

/** Where several columns could name the machine, the first of these does, and the others are parameters. */
const HEADERS: readonly (readonly [field: string, words: RegExp])[] = [
  ['machine', /^machine(name)?$/],
  ['machine', /^(sku|mac(address|addr)?|serial(number|no|nr)?|sn|servicetag|uuid|assettag)$/],
  ['machine', /^(host|name)$/],
  ['machine', /^hostname$/],
  ['cell', /^(selected)?cell(name)?$|^symbol$/],
  ['until', /^until$/],
  ['attempts', /^attempts$/],
]

const COLUMNS: Layout = {
  meaningOf(header) {
    if (isOfAnother(header)) return undefined
    const rank = HEADERS.findIndex(([, words]) => words.test(headerWords(header)))
    const field = HEADERS[rank]?.[0]
    if (field !== undefined) return { field, rank }
    // Such as "NIC1 MAC Address".
    const isIdentifier = HOST_COLUMNS.anchors.includes(HOST_COLUMNS.meaningOf(header)?.field ?? '')
    return isIdentifier ? { field: 'machine', rank: HEADERS.length, alsoPassed: true } : undefined
  },
  anchors: ['cell'],
  lists: [],
  spellings: FIELDS,
  sheet: 'jobs',
}

/**
 * Reads a queue file: CSV or a workbook with a header row, or JSON or YAML holding a list of jobs or,
 * as `GET /queue` prints it, a mapping from machine to entries. Throws all its mistakes at once.
 */
export function parseQueueFile(bytes: Buffer, file: string): { requests: JobRequest[]; warnings: string[] } {
  const problems = new Problems(1000)
  let source: Source | undefined
  try {
    source = readEntries(bytes, file, problems)
  } catch (error) {
    if (!(error instanceof SourceError)) throw error
    problems.error(error.place, error.detail)
  }
  const requests =
    source && validate(z.array(jobRequestSchema, { error: 'must hold a list of jobs.' }), source, problems)
  const lines = problems.all.map(formatProblem)
  if (!source || !requests || problems.errors.length > 0)
    throw new ZygoteError([...lines, 'Nothing was queued.'].join('\n'), 'invalid')
  return {
    requests: requests.map((request, index) => ({ ...request, origin: formatPlace(source.at([index])) })),
    warnings: lines,
  }
}

function readEntries(bytes: Buffer, file: string, problems: Problems): Source | undefined {
  const kind = workbookKind(bytes)
  const [isCsv, isStructured] = [/\.(csv|tsv)$/i.test(file), /\.(json|ya?ml)$/i.test(file)]
  if (/\.xlsx$/i.test(file) || (kind === 'xlsx' && !isCsv && !isStructured))
    return fromSheet(openXlsx(bytes, file, COLUMNS), file, problems)
  if (kind) throw new SourceError({ file, line: 1 }, workbookRemedy(kind, file))
  const text = decodeFile(bytes, file)
  return isStructured || (!isCsv && /^\s*([[{-]|\S+:(\s|$))/m.test(text))
    ? flatten(parseStructured(text, file, problems), problems)
    : fromSheet(openCsv(text, file, COLUMNS), file, problems)
}

function fromSheet(sheet: Sheet | undefined, file: string, problems: Problems): Source {
  const [value, places]: [Params[], Place[]] = [[], []]
  if (sheet)
    readSheet(sheet, COLUMNS, problems, ({ place, hidden, cells, rest }) => {
      // Whoever filtered the list may or may not have meant these machines too.
      if (hidden) problems.error(place, 'This row is hidden. Show it to queue it, or delete it.')
      for (const cell of cells) {
        const { field, text, column } = cell
        const isName = /name|host|machine/i.test(column.header)
        const isReal = isName ? !/^#?n\/a$/i.test(text) : (parseMac(text) ?? unlessPlaceholder(text))
        const placeholder = `"${text}" is a placeholder, and names no machine.`
        const mistake = damageTo(cell) ?? (field === 'machine' && !isReal ? placeholder : undefined)
        if (mistake !== undefined) problems.error(place, mistake)
      }
      value.push({ ...Object.fromEntries(cells.map(({ field, text }) => [field, text])), params: rest })
      places.push(place)
    })
  return { value, at: ([index]) => places[Number(index)] ?? { file, line: 1 } }
}

/** JSON is YAML, which knows the lines. But in JSON, 4.0 is a number and not a version. */
function parseStructured(text: string, file: string, problems: Problems): Source | undefined {
  const source = parseYaml(text, file, problems)
  return source && { ...source, value: parseJson(text) ?? source.value }
}

/** Brings each accepted shape to a list of job requests. */
function flatten(source: Source | undefined, problems: Problems): Source | undefined {
  if (!source) return undefined
  const { value } = source
  const seen = new Set<string>()
  const fromItem = (item: Params, path: Path): Params => {
    for (const key of 'selected_cell' in item ? [] : Object.keys(item).filter((own) => !seen.has(own))) {
      seen.add(key)
      const meant = slipFor(key, [...FIELDS, 'params'])
      if (meant !== undefined && !(meant in item))
        problems.warn(
          source.at([...path, key]),
          `"${key}" is passed to templates as it is. Did you mean "${meant}"?`,
        )
    }
    return fromListItem(item)
  }
  let items: { path: Path; entry: unknown }[]
  if (Array.isArray(value)) {
    items = value.map((entry: unknown, index) => ({
      path: [index],
      entry: isParams(entry) ? fromItem(entry, [index]) : entry,
    }))
  } else if (isParams(value)) {
    items = Object.entries(value).flatMap(([machine, entries]) =>
      [entries].flat().map((entry: unknown, index) => ({
        path: [machine, index],
        entry: fromItem({ ...(isParams(entry) ? entry : { cell: entry }), machine }, [machine, index]),
      })),
    )
  } else {
    return { ...source, value: value ?? [] }
  }
  return {
    value: items.map(({ entry }) => entry),
    at: ([index, ...rest]) => source.at([...(items[Number(index)]?.path ?? []), ...rest]),
  }
}

function fromListItem(item: Params): Params {
  const { machine = item.sku, ...own } = item
  if (!('machine' in item)) delete own.sku
  // The gem's form has only parameters beside selected_cell, whatever their names.
  const { selected_cell: selected, ...parameters } = own
  if (selected !== undefined) return { machine, cell: selected, params: parameters }
  const { cell, until, attempts, params = {}, ...rest } = own
  return { machine, cell, until, attempts, params: isParams(params) ? { ...rest, ...params } : params }
}
