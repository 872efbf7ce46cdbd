import { CsvError, parse } from 'csv-parse/sync'
import { messageOf } from '../../base/errors.js'
import type { Params } from '../../base/params.js'
import { nearest } from '../../base/suggest.js'
import type { Problems } from '../problems.js'
import type { Source } from './yaml.js'

export interface CsvLayout {
  /** For each field, the headers that mean it: lower case, letters and digits only. A dot in a field nests it. */
  readonly columns: Readonly<Record<string, RegExp>>
  /** The header row is the first that has one of these fields. */
  readonly anchors: readonly string[]
  /** Other columns are gathered under this field. */
  readonly rest: string
}

interface Row {
  readonly line: number
  readonly cells: readonly string[]
}

const DELIMITERS = [',', ';', '\t', '|']

/** Reads a spreadsheet's export as a list of objects, whatever its delimiter, title rows and header wording. */
export function parseCsv(
  text: string,
  file: string,
  layout: CsvLayout,
  problems: Problems,
): Source | undefined {
  const fieldOf = (header: string): string | undefined => {
    const words = header.toLowerCase().replace(/\(.*\)|[^a-z0-9]/g, '')
    return Object.keys(layout.columns).find((field) => layout.columns[field]?.test(words))
  }
  const isAnchor = (header: string): boolean => layout.anchors.includes(fieldOf(header) ?? '')

  const lines = text.split('\n')
  if (lines.every((line) => /^[\s,;|]*(#.*)?$/.test(line)))
    return { value: [], at: () => ({ file, line: 1 }) }
  const start = findHeader(lines, fieldOf, isAnchor)
  if (!start) {
    problems.error(
      { file, line: 1 },
      `There is no header row: one column must be named ${layout.anchors.join(' or ')}.`,
    )
    return undefined
  }

  let rows: Row[]
  try {
    rows = readRows(lines.slice(start.index).join('\n'), start.delimiter, start.index)
  } catch (error) {
    const line = start.index + (error instanceof CsvError ? Number(error.lines) : 1)
    problems.error({ file, line }, `This is not valid CSV: ${messageOf(error).replace(/ at line \d+/, '')}.`)
    return undefined
  }

  const headers = rows.shift()?.cells.map((header) => header.replace(/^#\s*/, '')) ?? []
  const fields = headers.map(fieldOf)
  const names = headers.map((header, column) => fields[column] ?? paramName(header))
  names.forEach((name, column) => {
    const place = { file, line: start.index + 1 }
    const [header = '', first] = [headers[column], names.indexOf(name)]
    const meant =
      fields[column] ?? (name.length > 3 ? nearest(name, Object.keys(layout.columns), 1) : undefined)
    if (name && first < column)
      problems.error(
        place,
        `Columns "${headers[first] ?? ''}" and "${header}" both mean ${name}; remove or rename one.`,
      )
    else if (meant && !fields.includes(meant))
      problems.warn(place, `Column "${header}" is passed to templates as it is. Did you mean "${meant}"?`)
  })

  // A header that is repeated, as on each printed page, is not data.
  rows = rows.filter(({ cells }) => !cells[0]?.startsWith('#') && cells.join() !== headers.join())
  const value = rows.map(({ line, cells }) => {
    const [record, rest]: [Params, Params] = [{}, {}]
    cells.forEach((cell, column) => {
      const name = names[column]
      if (cell === '') return
      const [outer = '', inner] = fields[column]?.split('.') ?? []
      if (inner !== undefined) record[outer] = { ...(record[outer] as Params | undefined), [inner]: cell }
      else if (name) (fields[column] ? record : rest)[name] = cell
      else if (column >= names.length)
        problems.error(
          { file, line },
          `"${cell}" is under no header. Does a value with "${start.delimiter}" in it lack quotes?`,
        )
      if (fields[column] && /^\d[.,]\d+E\+\d+$/i.test(cell)) {
        problems.error(
          { file, line },
          `A spreadsheet has rounded this ${name ?? ''} to ${cell}. Format the column as text and enter it again.`,
        )
      }
    })
    return { ...record, [layout.rest]: rest }
  })
  return { value, at: (path) => ({ file, line: rows[Number(path[0])]?.line ?? 1 }) }
}

/** `Mgmt IP` becomes `mgmt_ip`. A name that is already one word keeps its spelling. */
function paramName(header: string): string {
  if (/^[a-z][\w.-]*$/.test(header)) return header.replace(/^(args|params)\./, '')
  return header
    .toLowerCase()
    .replace(/[^\p{L}\p{N}]+/gu, '_')
    .replace(/^_|_$/g, '')
}

function findHeader(
  lines: readonly string[],
  fieldOf: (header: string) => string | undefined,
  isAnchor: (header: string) => boolean,
): { index: number; delimiter: string } | undefined {
  const candidates = lines.slice(0, 50).flatMap((line, index) =>
    DELIMITERS.map((delimiter) => {
      const cells = line.split(delimiter)
      return {
        index,
        delimiter,
        known: cells.some(isAnchor) ? new Set(cells.flatMap((cell) => fieldOf(cell) ?? [])).size : 0,
        width: cells.length,
      }
    }),
  )
  // A title can look like a header of one column, so the row that names the most columns wins.
  const [best] = candidates.sort((a, b) => b.known - a.known || a.index - b.index || b.width - a.width)
  return best?.known ? best : undefined
}

function readRows(text: string, delimiter: string, linesBefore: number): Row[] {
  const rows: Row[] = []
  parse(text, {
    delimiter,
    relax_column_count: true,
    relax_quotes: true,
    ltrim: delimiter !== '\t',
    on_record(record: string[], { lines }) {
      const cells = record.map(cellText)
      if (cells.some((cell) => cell !== '')) rows.push({ line: linesBefore + lines, cells })
      return null
    },
  })
  return rows
}

/** Spreadsheet users write ="0012" or '0012 to keep leading zeros. */
function cellText(cell: string): string {
  return cell
    .replace(/[\0\u200b\ufeff]/g, '')
    .replaceAll('\u00a0', ' ')
    .trim()
    .replace(/^="(.*)"$|^'(\d\w*)$/, '$1$2')
}
