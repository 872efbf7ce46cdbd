export type WorkbookKind = 'xlsx' | 'xls' | 'xlsb' | 'ods' | 'numbers' | 'other'

const ZIP = '504b0304'
const COMPOUND_FILE = 'd0cf11e0'

/** What the archive of each kind holds. Names in an archive are not compressed. */
const MARKS: readonly (readonly [string, WorkbookKind])[] = [
  ['xl/workbook.bin', 'xlsb'],
  ['xl/workbook', 'xlsx'],
  ['application/vnd.oasis.opendocument.spreadsheet', 'ods'],
  ['.iwa', 'numbers'],
  ['Index.zip', 'numbers'],
]

export const WORKBOOK_NAMES: Readonly<Record<WorkbookKind, string>> = {
  xlsx: 'an Excel workbook (.xlsx)',
  xls: 'an old Excel workbook (.xls), or one with a password',
  xlsb: 'a binary Excel workbook (.xlsb)',
  ods: 'an OpenDocument workbook (.ods)',
  numbers: 'a Numbers workbook',
  other: 'a ZIP archive or an Office document',
}

/** By what a file holds, whatever its name. Undefined for one that may be text. */
export function workbookKind(bytes: Buffer): WorkbookKind | undefined {
  const start = bytes.toString('hex', 0, 4)
  if (start === COMPOUND_FILE) return 'xls'
  return start === ZIP ? (MARKS.find(([mark]) => bytes.includes(mark))?.[1] ?? 'other') : undefined
}

/** For a file that should hold a table, and is not what its name says or not a kind that is read. */
export function workbookRemedy(kind: WorkbookKind, file: string): string {
  const stem = file.replace(/^.*\/|\.[^./]*$/g, '')
  return kind === 'xlsx'
    ? `This is ${WORKBOOK_NAMES.xlsx}, not text. Rename it to ${stem}.xlsx.`
    : `This is ${WORKBOOK_NAMES[kind]}, which Zygote does not read. Save it as ${stem}.xlsx or ${stem}.csv.`
}
