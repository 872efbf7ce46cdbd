import { groupBy } from '../../base/group-by.js'
import type { Params } from '../../base/params.js'
import { nearest } from '../../base/suggest.js'
import { SourceError, type Place, type Problems } from '../problems.js'

export interface Row {
  readonly line: number
  readonly cells: readonly string[]
  /** The columns whose formula was saved without its result. */
  readonly uncomputed?: readonly number[]
  readonly hidden?: boolean
}

/** The table in a CSV file or a workbook. */
export interface Sheet {
  readonly file: string
  readonly delimiter?: string
  /** The header row, then those below it. They are read as they are visited, and not kept. */
  eachRow(visit: (row: Row) => void): void
}

/** What a header says of its column. */
export interface Meaning {
  readonly field: string
  /** Of several columns for a field of one value, the lowest is the field, and the others are passed on. */
  readonly rank: number
  /** The column is passed on under its own name as well. */
  readonly alsoPassed?: boolean
}

export interface Layout {
  meaningOf(header: string): Meaning | undefined
  /** The header row has one of these fields. */
  readonly anchors: readonly string[]
  /** The fields that several columns may fill. */
  readonly lists: readonly string[]
  /** Headers that are worth a warning when a column is one slip away. */
  readonly spellings: readonly string[]
  /** The name of the sheet to read, where a workbook has several that would do. */
  readonly sheet: string
}

export interface Column {
  readonly header: string
  /** The name that it is passed on under; empty if it has no header. */
  readonly name: string
  readonly meaning: Meaning | undefined
}

export interface Entry {
  readonly place: Place
  readonly hidden: boolean
  readonly columns: readonly Column[]
  /** The cells that fill a field and are not empty. */
  readonly cells: readonly (Meaning & { readonly column: Column; readonly text: string })[]
  /** The others, by name. */
  readonly rest: Params
}

/** The header is looked for this far down. */
export const TITLE_ROWS = 50
export const MOST_COLUMNS = 16_384
const LONGEST_HEADER = 1000
const ROUNDED = /^\d([.,]\d+E\+\d+|E\+\d\d)$/i
const FORMULA_ERROR = /^#(REF!|VALUE!|NAME\?|DIV\/0!|NUM!|NULL!|SPILL!|CALC!)$/

/** A header as it is compared: lower-case letters and digits, without what is in brackets. */
export function headerWords(header: string): string {
  return header.toLowerCase().replace(/\(.*\)|[^a-z0-9]/gs, '')
}

function meaningOf(header: string, layout: Layout): Meaning | undefined {
  return header.length > LONGEST_HEADER ? undefined : layout.meaningOf(header)
}

/** How many fields a row names, if it could be the header. A title can look like one, so the highest wins. */
export function headerScore(cells: readonly string[], layout: Layout): number {
  const fields = new Set(cells.flatMap((cell) => meaningOf(cell, layout)?.field ?? []))
  return layout.anchors.some((anchor) => fields.has(anchor)) ? fields.size : 0
}

export function noHeader(file: string, { anchors }: Layout): SourceError {
  return new SourceError(
    { file, line: 1 },
    `There is no header row: one column must be named ${anchors.join(' or ')}.`,
  )
}

/** Spreadsheet users write ="0012" or '0012 to keep leading zeros. */
export function cellText(cell: string): string {
  return cell
    .replace(/[\0\u200b\ufeff]/g, '')
    .replaceAll('\u00a0', ' ')
    .trim()
    .replace(/^="(.*)"$|^'(\d\w*)$/, '$1$2')
}

/** Visits each row of data, whatever the wording and order of the headers. */
export function readSheet(
  sheet: Sheet,
  layout: Layout,
  problems: Problems,
  visit: (entry: Entry) => void,
): void {
  let columns: Column[] | undefined
  let repeated = ''
  sheet.eachRow((row) => {
    const place = { file: sheet.file, line: row.line }
    if (!columns) {
      const headers = row.cells.map((header) => header.replace(/^#\s*/, ''))
      columns = readHeader(headers, layout, place, problems)
      repeated = headers.join()
      return
    }
    const [first = ''] = row.cells
    const isComment = first.startsWith('#') && first !== '#N/A' && !FORMULA_ERROR.test(first)
    // A header that is repeated, as on each printed page, is not data.
    if (isComment || (repeated.startsWith(first) && row.cells.join() === repeated)) return
    visit(readRow(row, columns, sheet, problems))
  })
}

function readRow(
  row: Row,
  columns: readonly Column[],
  { file, delimiter }: Sheet,
  problems: Problems,
): Entry {
  const place = { file, line: row.line }
  const cells: Entry['cells'][number][] = []
  const rest: Params = {}
  row.cells.forEach((text, index) => {
    const column = columns[index]
    if (column?.name && row.uncomputed?.includes(index))
      problems.error(
        place,
        `The formula under "${column.header}" was saved without its result. Open the file in a spreadsheet and save it again.`,
      )
    if (text === '') return
    if (!column) {
      if (delimiter !== undefined)
        problems.error(
          place,
          `"${text}" is under no header. Does a value with "${delimiter}" in it lack quotes?`,
        )
      return
    }
    const { meaning, name } = column
    if (name && (!meaning || meaning.alsoPassed)) rest[name] = text
    if (meaning) cells.push({ ...meaning, column, text })
  })
  return { place, hidden: row.hidden === true, columns, cells, rest }
}

/** What a spreadsheet has done to a cell, if its value is lost. */
export function damageTo({ field, text }: Entry['cells'][number]): string | undefined {
  if (ROUNDED.test(text))
    return `A spreadsheet has rounded this ${field} to ${text}. Format the column as text and enter it again.`
  return FORMULA_ERROR.test(text) ? `The formula for this ${field} gave ${text}.` : undefined
}

export function readHeader(
  headers: readonly string[],
  layout: Layout,
  place: Place,
  problems: Problems,
): Column[] {
  const clash = (first: string, second: string, name: string): void =>
    problems.error(place, `Columns "${first}" and "${second}" both mean ${name}; remove or rename one.`)
  const offered = headers.map((header) => ({
    header,
    name: paramName(header),
    meaning: meaningOf(header, layout),
  }))
  const best = new Map<string, number>()
  for (const { meaning } of offered)
    if (meaning) best.set(meaning.field, Math.min(meaning.rank, best.get(meaning.field) ?? Infinity))
  // In a list, only columns that nothing tells apart are suspect: one of two plain "MAC"s is often the BMC's.
  const kindOf = ({ meaning, name }: Column): string =>
    meaning
      ? `${meaning.field} ${meaning.rank} ${layout.lists.includes(meaning.field) && meaning.rank > 0 ? name : ''}`
      : ''
  const kinds = groupBy(offered, kindOf)
  const columns = offered.map((column): Column => {
    const { meaning } = column
    if (!meaning) return column
    if (!layout.lists.includes(meaning.field) && meaning.rank !== best.get(meaning.field))
      return { ...column, meaning: undefined }
    const twins = kinds.get(kindOf(column)) ?? []
    if (twins.length > 1 && meaning.alsoPassed) return { ...column, meaning: undefined }
    if (twins[0] && twins[0] !== column) clash(twins[0].header, column.header, meaning.field)
    return column
  })

  const fields = new Set(columns.map(({ meaning }) => meaning?.field))
  const passed = new Map<string, string>()
  for (const { header, name, meaning } of columns) {
    if (!name || (meaning && !meaning.alsoPassed)) continue
    const first = passed.get(name)
    if (first !== undefined) clash(first, header, name)
    passed.set(name, first ?? header)
    const slip = meaning || meaningOf(header, layout) ? undefined : slipFor(name, layout.spellings)
    const field = slip && layout.meaningOf(slip)?.field
    if (field && !fields.has(field))
      problems.warn(place, `Column "${header}" is passed to templates as it is. Did you mean "${slip}"?`)
  }
  return columns
}

/** The spelling that `name` is one slip away from. */
export function slipFor(name: string, spellings: readonly string[]): string | undefined {
  const words = headerWords(name)
  const found = words.length > 3 ? nearest(words, spellings.map(headerWords), 1) : undefined
  return spellings.find((spelling) => headerWords(spelling) === found)
}

/** `Mgmt IP` becomes `mgmt_ip`. A name that is already one word keeps its spelling. */
function paramName(header: string): string {
  if (/^[a-z][\w.-]*$/.test(header)) return header.replace(/^(args|params)\./, '')
  return header
    .toLowerCase()
    .replace(/[^\p{L}\p{N}]+/gu, '_')
    .replace(/^_|_$/g, '')
}
