import { messageOf } from '../../base/errors.js'
import { PackedList } from '../../base/packed.js'
import { formatSize } from '../../base/size.js'
import { SourceError } from '../problems.js'
import { cellText, headerScore, MOST_COLUMNS, noHeader, TITLE_ROWS } from './sheet.js'
import type { Layout, Row, Sheet } from './sheet.js'
import { workbookKind, workbookRemedy } from './workbooks.js'
import { XlsxArchive, type Attributes } from './xlsx-archive.js'
import { builtInFormat, numberText } from './xlsx-numbers.js'

const MOST_SHEETS = 256
const MOST_STYLES = 65_536
/** Many cells can name one long shared string, so what they hold is bounded apart from the archive. */
const MOST_TEXT = 32_000_000
const LONGEST_CELL = 32_767

/** Finds the table in an Excel workbook. Undefined if the workbook is empty. */
export function openXlsx(bytes: Buffer, file: string, layout: Layout): Sheet | undefined {
  const refuse = (why: string): SourceError => new SourceError({ file, line: 1 }, why)
  const guarded = <T>(work: () => T): T => {
    try {
      return work()
    } catch (error) {
      if (error instanceof SourceError) throw error
      throw refuse(
        `Cannot read this workbook: ${messageOf(error).replace(/^ADM-ZIP: /, '')}. Save it again, or as CSV.`,
      )
    }
  }
  const kind = workbookKind(bytes)
  if (kind === undefined) throw refuse('This is not an Excel workbook. If it is CSV, end its name in .csv.')
  if (kind !== 'xlsx' && kind !== 'other') throw refuse(workbookRemedy(kind, file))

  const workbook = guarded(() => new Workbook(new XlsxArchive(bytes)))
  const filled = workbook.sheets.flatMap((sheet) => {
    let [rows, score, header] = [0, 0, 0]
    const consider = ({ cells, line }: Row): void => {
      const own = rows++ < TITLE_ROWS ? headerScore(cells, layout) : 0
      if (own > score) [score, header] = [own, line]
    }
    guarded(() => workbook.eachRow(sheet.path, consider, () => rows >= TITLE_ROWS))
    return rows > 0 ? [{ ...sheet, score, header }] : []
  })
  if (filled.length === 0) return undefined
  const tables = filled.filter(({ score }) => score > 0)
  if (tables.length === 0) throw noHeader(file, layout)
  const table =
    tables.length === 1 ? tables[0] : tables.find(({ name }) => name.toLowerCase() === layout.sheet)
  if (!table) {
    const names = tables.map(({ name }) => `"${name}"`).join(', ')
    throw refuse(
      `The sheets ${names} could each be meant. Name the right one "${layout.sheet}", or hide the others.`,
    )
  }
  return {
    file,
    eachRow: (visit) =>
      guarded(() =>
        workbook.eachRow(table.path, (row) => {
          if (row.line >= table.header) visit(row)
        }),
      ),
  }
}

/** XML cannot hold control characters, so a workbook writes them as _x000D_. */
function unescaped(text: string): string {
  return text.replace(/_x([0-9a-f]{4})_/gi, (_, code: string) => String.fromCharCode(parseInt(code, 16)))
}

/** `C7` is in column 2. */
function columnOf(reference: string): number {
  let column = 0
  for (const letter of /^[A-Z]*/.exec(reference)?.[0] ?? '') column = column * 26 + letter.charCodeAt(0) - 64
  return column - 1
}

function withRun(text: string, run: string): string {
  if (text.length > 7 * LONGEST_CELL) throw new Error(`a cell has more than ${LONGEST_CELL} characters`)
  return text + run
}

const isTrue = (flag: string | undefined): boolean => flag === '1' || flag === 'true'

/** The cells of a workbook's visible sheets, as text (ECMA-376 part 1, chapter 18). */
class Workbook {
  readonly sheets: { readonly name: string; readonly path: string }[] = []
  private readonly strings = new PackedList()
  /** The number format of each style. */
  private readonly formats: string[] = []
  private from1904 = false

  constructor(private readonly archive: XlsxArchive) {
    const main =
      archive.relations('').find(({ type }) => type === 'officeDocument')?.path ?? 'xl/workbook.xml'
    const parts = archive.relations(main)
    archive.read(main, {
      open: (element, attributes) => {
        if (element === 'workbookPr') this.from1904 ||= isTrue(attributes.date1904)
        if (element !== 'sheet' || (attributes.state ?? 'visible') !== 'visible') return
        const id = Object.entries(attributes).find(([name]) => name.endsWith(':id'))?.[1]
        const path = parts.find((part) => part.id === id && part.type === 'worksheet')?.path
        if (path === undefined || this.sheets.some((sheet) => sheet.path === path)) return
        if (this.sheets.push({ name: attributes.name ?? '', path }) > MOST_SHEETS)
          throw new Error(`it has more than the limit of ${MOST_SHEETS} sheets`)
      },
    })
    const [strings, styles] = ['sharedStrings', 'styles'].map((kind) =>
      parts.find(({ type }) => type === kind),
    )
    if (strings) this.readStrings(strings.path)
    if (styles) this.readFormats(styles.path)
  }

  /** Visits the rows that hold something. */
  eachRow(path: string, visit: (row: Row) => void, done?: () => boolean): void {
    let row = { line: 0, cells: [] as string[], uncomputed: [] as number[], hidden: false }
    let cell: Attributes = {}
    let stored: string | undefined
    let [column, isFormula, size] = [-1, false, 0]
    this.archive.read(path, {
      done,
      open(element, attributes) {
        if (element === 'row') {
          const line = Number(attributes.r) || row.line + 1
          row = { line, cells: [], uncomputed: [], hidden: isTrue(attributes.hidden) }
          column = -1
        } else if (element === 'c') {
          ;[cell, stored, isFormula] = [attributes, undefined, false]
          column = attributes.r === undefined ? column + 1 : columnOf(attributes.r)
          if (column < row.cells.length || column >= MOST_COLUMNS)
            throw new Error(`row ${row.line} has a cell out of place`)
        }
      },
      close: (element, text, parent) => {
        if (element === 'f') isFormula = true
        else if (element === 'v') stored = text
        else if (element === 't' && parent !== 'rPh') stored = withRun(stored ?? '', text)
        else if (element === 'row' && row.cells.length > 0) visit(row)
        else if (element === 'c') {
          const isUncomputed = isFormula && (stored === undefined || (stored === '' && cell.t !== 'str'))
          const value = stored ? cellText(this.textOf(stored, cell)) : ''
          if (value === '' && !isUncomputed) return
          if (isUncomputed) row.uncomputed.push(column)
          size += value.length + 1 + column - row.cells.length
          if (size > MOST_TEXT)
            throw new Error(`its cells hold more than the limit of ${formatSize(MOST_TEXT)}`)
          while (row.cells.length < column) row.cells.push('')
          row.cells.push(value)
        }
      },
    })
  }

  private textOf(stored: string, { t: type = 'n', s: style = '0' }: Attributes): string {
    if (type === 'n') return numberText(stored, this.formats[Number(style)] ?? 'General', this.from1904)
    if (type === 'b') return isTrue(stored) ? 'TRUE' : 'FALSE'
    if (type !== 's') return unescaped(stored)
    if (!/^\d+$/.test(stored.trim()) || Number(stored) >= this.strings.length)
      throw new Error('a cell names a text that it lacks')
    return this.strings.textAt(Number(stored))
  }

  private readStrings(path: string): void {
    let runs = ''
    this.archive.read(path, {
      close: (element, text, parent) => {
        // rPh is a guide to pronunciation.
        if (element === 't' && parent !== 'rPh') runs = withRun(runs, text)
        if (element !== 'si') return
        this.strings.push(unescaped(runs))
        runs = ''
      },
    })
  }

  private readFormats(path: string): void {
    const own = new Map<number, string>()
    this.archive.read(path, {
      open: (_, { numFmtId = '0', formatCode = '' }, parent) => {
        const id = Number(numFmtId)
        if (parent === 'numFmts') own.set(id, formatCode.slice(0, 255))
        if (parent === 'cellXfs') this.formats.push(own.get(id) ?? builtInFormat(id))
        if (Math.max(own.size, this.formats.length) > MOST_STYLES)
          throw new Error(`it has more than the limit of ${MOST_STYLES} styles`)
      },
    })
  }
}
