import stringWidth from 'string-width'
import table from 'text-table'
import { oneLine } from '../base/text.js'
import { formatDuration } from '../base/time.js'

// Much of what is printed came from devices, so all of it passes through oneLine.

function safe(text: string): string {
  return text.split('\n').map(oneLine).join('\n')
}

export function print(text: string): void {
  process.stdout.write(`${safe(text)}\n`)
}

export function printJson(value: unknown): void {
  const escape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`
  process.stdout.write(`${JSON.stringify(value, null, 2).replace(/[\x7f-\x9f]/g, escape)}\n`)
}

/** For progress and advice, which scripts do not read. */
export function printNote(text: string): void {
  process.stderr.write(`${safe(text)}\n`)
}

export function printError(text: string): void {
  printNote(`zygote: ${text}`)
}

export function printWarning(text: string): void {
  printNote(`warning: ${text}`)
}

export type Columns<Row> = Readonly<Record<string, (row: Row) => string | number | null | undefined>>

/** JSON for scripts; for people a table, or a sentence if there is nothing in it. */
export function printRows<Row>(
  rows: readonly Row[],
  json: boolean | undefined,
  columns: Columns<Row>,
  empty: string,
): void {
  if (json) return printJson(rows)
  if (rows.length === 0) return print(empty)
  const cells = rows.map((row) =>
    Object.values(columns).map((cell) => oneLine(String(cell(row) ?? '')) || '-'),
  )
  print(table([Object.keys(columns), ...cells], { stringLength: stringWidth, hsep: '  ' }))
}

/** `3 min ago` or `in 58 min`. */
export function relativeTime(iso: string): string {
  const ms = Date.parse(iso) - Date.now()
  if (Math.abs(ms) < 1000) return 'now'
  const span = formatDuration(Math.round(Math.abs(ms) / 1000) * 1000)
  return ms > 0 ? `in ${span}` : `${span} ago`
}
