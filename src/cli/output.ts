import { oneLine } from '../base/text.js'
import { formatTable, type Columns } from './show/table.js'

export { relativeTime } from '../http/admin/api-words.js'

// Much of what is printed came from devices, so all of it passes through oneLine.

function safe(text: string): string {
  return text.split('\n').map(oneLine).join('\n')
}

export function print(text: string): void {
  process.stdout.write(`${safe(text)}\n`)
}

/** With an `indent` of 0, on one line. */
export function printJson(value: unknown, indent: number = 2): void {
  const escape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`
  process.stdout.write(`${JSON.stringify(value, null, indent).replace(/[\x7f-\x9f]/g, escape)}\n`)
}

const COLOURS = { dim: 2, error: 31, good: 32, warn: 33 }

export type Tone = keyof typeof COLOURS

/** One line, in colour on a terminal. Colour only repeats what the words say. */
export function printLine(text: string, tone?: Tone): void {
  const coloured = tone && process.stdout.isTTY && !process.env.NO_COLOR
  process.stdout.write(coloured ? `\x1b[${COLOURS[tone]}m${oneLine(text)}\x1b[0m\n` : `${oneLine(text)}\n`)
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

export type { Columns }

/** JSON for scripts; for people a table, or a sentence if there is nothing in it. */
export function printRows<Row>(
  rows: readonly Row[],
  json: boolean | undefined,
  columns: Columns<Row>,
  empty: string,
): void {
  if (json) return printJson(rows)
  if (rows.length === 0) return print(empty)
  print(formatTable(rows, columns))
}
