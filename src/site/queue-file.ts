import * as z from 'zod'
import { ZygoteError } from '../base/errors.js'
import { isParams, type Params } from '../base/params.js'
import { attempts, until } from './cells-schema.js'
import { parseCsv, type CsvLayout } from './formats/csv.js'
import * as field from './fields.js'
import { formatPlace, formatProblem, Problems } from './problems.js'
import { validate } from './validate.js'
import { parseYaml, type Path, type Source } from './formats/yaml.js'

/** One entry to be queued. */
export const jobRequestSchema = field.section({
  machine: field.text,
  cell: field.text,
  params: field.params.default({}),
  until: until.optional(),
  attempts: attempts.optional(),
  /** Where it was written, to start an error with. */
  origin: field.text.optional(),
})

export type JobRequest = z.output<typeof jobRequestSchema>

const COLUMNS: CsvLayout = {
  columns: {
    machine:
      /^(machine(name)?|sku|host(name)?|name|mac(address|addr)?|serial(number|no|nr)?|sn|servicetag|uuid|assettag)$/,
    cell: /^(selected)?cell(name)?$|^symbol$/,
    until: /^until$/,
    attempts: /^attempts$/,
  },
  anchors: ['cell'],
  rest: 'params',
}

/**
 * Reads a queue file: CSV with a header row, or JSON or YAML holding a list of entries or, as
 * `GET /queue` prints it, a mapping from machine to entries. Throws all its mistakes at once.
 */
export function parseQueueFile(text: string, file: string): JobRequest[] {
  const problems = new Problems()
  const structured =
    /\.(json|ya?ml)$/i.test(file) || (!/\.(csv|tsv)$/i.test(file) && /^\s*([[{-]|\S+:(\s|$))/m.test(text))
  const source = structured
    ? flatten(parseStructured(text, file, problems))
    : parseCsv(text, file, COLUMNS, problems)
  const requests =
    source && validate(z.array(jobRequestSchema, { error: 'must hold a list of entries.' }), source, problems)
  if (!source || !requests || problems.errors.length > 0) {
    throw new ZygoteError(
      [...problems.errors.map(formatProblem), 'Nothing was queued.'].join('\n'),
      'invalid',
    )
  }
  return requests.map((request, index) => ({ ...request, origin: formatPlace(source.at([index])) }))
}

/** JSON is YAML, which knows the lines. But in JSON, 4.0 is a number and not a version. */
function parseStructured(text: string, file: string, problems: Problems): Source | undefined {
  const source = parseYaml(text, file, problems)
  try {
    return source && { ...source, value: JSON.parse(text) }
  } catch {
    return source
  }
}

/** Brings each accepted shape to a list of job requests. */
function flatten(source: Source | undefined): Source | undefined {
  if (!source) return undefined
  const { value } = source
  let items: { path: Path; entry: unknown }[]
  if (Array.isArray(value)) {
    items = value.map((entry: unknown, index) => ({
      path: [index],
      entry: isParams(entry) ? fromListItem(entry) : entry,
    }))
  } else if (isParams(value)) {
    items = Object.entries(value).flatMap(([machine, entries]) =>
      [entries].flat().map((entry: unknown, index) => ({
        path: [machine, index],
        entry: fromListItem({ ...(isParams(entry) ? entry : { cell: entry }), machine }),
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
