import { CsvError, parse } from 'csv-parse/sync'
import { formatSize } from '../../base/size.js'
import { SourceError } from '../problems.js'
import {
  cellText,
  headerScore,
  MOST_COLUMNS,
  noHeader,
  TITLE_ROWS,
  type Layout,
  type Sheet,
} from './sheet.js'

const DELIMITERS = [',', ';', '\t', '|']
const LONGEST_ROW = 256_000

/** The header's line, counted from 0, and where it starts. Undefined if the file is empty. */
export function findHeader(
  text: string,
  file: string,
  layout: Layout,
): { index: number; offset: number; delimiter: string } | undefined {
  if (!/^(?:[^\S\n]|[,;|]){0,100000}[^\s,;|#]/m.test(text)) return undefined
  const lines = text.split('\n', TITLE_ROWS)
  const [best] = lines
    .flatMap((line, index) =>
      DELIMITERS.map((delimiter) => {
        const cells = line.split(delimiter, MOST_COLUMNS)
        return { index, delimiter, score: headerScore(cells, layout), width: cells.length }
      }),
    )
    .sort((a, b) => b.score - a.score || a.index - b.index || b.width - a.width)
  if (!best?.score) throw noHeader(file, layout)
  return { ...best, offset: lines.slice(0, best.index).reduce((sum, line) => sum + line.length + 1, 0) }
}

/** Finds the table in a spreadsheet's export, whatever its delimiter and title rows. Undefined if the file is empty. */
export function openCsv(text: string, file: string, layout: Layout): Sheet | undefined {
  const header = findHeader(text, file, layout)
  if (!header) return undefined
  const { index, offset, delimiter } = header
  const table = text.slice(offset)
  const wide = tooWide(table, delimiter)
  if (wide !== undefined)
    throw new SourceError(
      { file, line: index + wide },
      `This row is over the limit of ${MOST_COLUMNS} columns.`,
    )
  return {
    file,
    delimiter,
    eachRow(visit) {
      try {
        parse(table, {
          delimiter,
          relax_column_count: true,
          relax_quotes: true,
          skip_empty_lines: true,
          max_record_size: LONGEST_ROW,
          ltrim: delimiter !== '\t',
          on_record(record: string[], { lines }) {
            const cells = record.map(cellText)
            if (cells.some((cell) => cell !== '')) visit({ line: index + lines, cells })
            return null
          },
        })
      } catch (error) {
        if (!(error instanceof CsvError)) throw error
        throw new SourceError(
          { file, line: index + Number(error.lines) },
          error.code === 'CSV_MAX_RECORD_SIZE'
            ? `The row that reaches this line is over the limit of ${formatSize(LONGEST_ROW)}. Is a quote left open?`
            : `This is not valid CSV: ${error.message.replace(/ at line \d+/, '')}.`,
        )
      }
    },
  }
}

/** The line of a row with too many columns. The parser holds a whole row, and has no such limit of its own. */
function tooWide(text: string, delimiter: string): number | undefined {
  let [line, columns, quoted, mayOpen] = [1, 1, false, true]
  for (let at = 0; at < text.length; at++) {
    const letter = text[at]
    if (letter === '\n') line++
    if (quoted) [quoted, mayOpen] = [letter !== '"', true]
    else if (letter === '"') quoted = mayOpen
    else if (letter === '\n' || letter === delimiter) {
      columns = letter === '\n' ? 1 : columns + 1
      if (columns > MOST_COLUMNS) return line
      mayOpen = true
    } else if (letter !== ' ') mayOpen = false
  }
  return undefined
}
