import { findHeader } from '../../formats/csv.js'
import { cellText, readHeader, type Column } from '../../formats/sheet.js'
import { Problems } from '../../problems.js'
import { HOST_COLUMNS, isTagsColumn } from '../columns.js'
import { insertion, type Edit, type HostFields } from './text.js'

const FILE = 'config/hosts.csv'
const NEW_HEADER = 'name,mac,serial,ip,tags\n'

/** A row, with where each of its cells stands. The parser that reads the file does not tell that. */
interface Row {
  /** Its last line, by which a host's place is given. */
  readonly line: number
  readonly cells: readonly Edit[]
  readonly end: number
}

function* rowsOf(text: string, start: number, firstLine: number, delimiter: string): Generator<Row> {
  const indent = delimiter === '\t' ? '' : '[ \\t]*'
  const cell = new RegExp(`(?:${indent}"[^"]*(?:""[^"]*)*")?[^${delimiter}\\n]*`, 'y')
  let [line, cells] = [firstLine, [] as Edit[]]
  for (let from = start; from < text.length || cells.length > 0;) {
    cell.lastIndex = from
    const found = cell.exec(text)?.[0] ?? ''
    const to = from + found.length
    cells.push({ from, to, text: found })
    if (found.includes('\n')) line += found.split('\n').length - 1
    from = to + 1
    if (text[to] === delimiter) continue
    yield { line: line++, cells, end: to }
    cells = []
  }
}

const isQuoted = ({ text }: Edit): boolean => /^\s*".*"\s*$/s.test(text)
const valueOf = (cell: Edit): string =>
  cellText(isQuoted(cell) ? cell.text.trim().slice(1, -1).replaceAll('""', '"') : cell.text)

/** config/hosts.csv, to be changed in place. */
export class HostsCsv {
  private readonly delimiter: string
  private readonly header: Row | undefined
  private readonly columns: readonly Column[]
  private readonly rows: () => Generator<Row>

  constructor(private readonly text: string) {
    const found = findHeader(text, FILE, HOST_COLUMNS)
    this.delimiter = found?.delimiter ?? ','
    this.rows = () => rowsOf(text, found?.offset ?? text.length, (found?.index ?? 0) + 1, this.delimiter)
    ;[this.header] = this.rows()
    const headers = (this.header?.cells ?? []).map((cell) => valueOf(cell).replace(/^#\s*/, ''))
    this.columns = readHeader(headers, HOST_COLUMNS, { file: FILE, line: 1 }, new Problems())
  }

  hasColumn(field: keyof HostFields): boolean {
    return this.header ? this.columnOf(field) >= 0 : NEW_HEADER.includes(field)
  }

  add(fields: HostFields): Edit[] {
    const { text, header, delimiter } = this
    const isEnded = text === '' || text.endsWith('\n')
    if (!header) {
      const { name, mac, serial, uuid, ip, tags } = fields
      const cells = [name, mac, serial, ip, tags?.join(' '), ...(uuid ? [uuid] : [])]
      const titles = uuid ? NEW_HEADER.replace('\n', ',uuid\n') : NEW_HEADER
      return [
        insertion(
          text.length,
          `${isEnded ? '' : '\n'}${titles}${cells.map((cell) => this.quoted(cell ?? '')).join()}\n`,
        ),
      ]
    }
    const { values, edits, width } = this.place(header, fields, [])
    const row = Array.from({ length: width }, (_, index) => this.quoted(values.get(index) ?? '')).join(
      delimiter,
    )
    return [...edits, insertion(text.length, isEnded ? `${row}\n` : `\n${row}`)]
  }

  change(line: number, fields: HostFields): Edit[] {
    for (const row of this.rows()) {
      if (row.line !== line || !this.header) continue
      const { values, edits } = this.place(this.header, fields, row.cells)
      let added = ''
      let width = row.cells.length
      for (const [index, value] of [...values].sort(([a], [b]) => a - b)) {
        const cell = row.cells[index]
        if (cell) {
          const indent = /^ */.exec(cell.text)?.[0] ?? ''
          edits.push({ ...cell, text: indent + this.quoted(value, isQuoted(cell)) })
        } else if (value !== '') {
          added += this.delimiter.repeat(index + 1 - width) + this.quoted(value)
          width = index + 1
        }
      }
      return [...edits, insertion(row.end, added)]
    }
    return []
  }

  /** Each value by its column, and the edits that add the columns which the file lacks. */
  private place(
    header: Row,
    fields: HostFields,
    old: readonly Edit[],
  ): { values: Map<number, string>; edits: Edit[]; width: number } {
    const values = new Map<number, string>()
    const added: string[] = []
    for (const field of Object.keys(fields) as (keyof HostFields)[]) {
      const [index, given] = [this.columnOf(field), fields[field]]
      if (given === undefined || (index < 0 && given.length === 0)) continue
      const before = old[index] ? valueOf(old[index]) : ''
      const value = typeof given === 'string' ? given : given.join(/[,;|] ?/.exec(before)?.[0] ?? ' ')
      const prefixLength = field === 'ip' && value !== '' ? (/\d(\/\d\d?)$/.exec(before)?.[1] ?? '') : ''
      values.set(index < 0 ? this.columns.length + added.push(field) - 1 : index, value + prefixLength)
    }
    const titles = added.map((title) => this.delimiter + this.quoted(title)).join('')
    const edits: Edit[] = []
    const wording = ({ cells }: Row): string => cells.map(valueOf).join()
    const [own, first] = [wording(header), header.cells[0]?.text]
    // A header that is repeated further down must stay the same as the first, or it would be read as a host.
    for (const row of titles ? this.rows() : [])
      if (row.cells[0]?.text === first && wording(row) === own) edits.push(insertion(row.end, titles))
    return { values, edits, width: this.columns.length + added.length }
  }

  private columnOf(field: keyof HostFields): number {
    if (field === 'tags') return this.columns.findIndex(isTagsColumn)
    const [best] = this.columns
      .filter(({ meaning }) => meaning?.field === field)
      .sort((a, b) => (a.meaning?.rank ?? 0) - (b.meaning?.rank ?? 0))
    return best ? this.columns.indexOf(best) : -1
  }

  /** A file that quotes all its headers quotes everything. */
  private quoted(value: string, always: boolean = this.header?.cells.every(isQuoted) ?? false): string {
    return always || value.includes(this.delimiter) || value.includes('"')
      ? `"${value.replaceAll('"', '""')}"`
      : value
  }
}
