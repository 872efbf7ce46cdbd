import stringWidth from 'string-width'
import table from 'text-table'
import { oneLine } from '../../base/text.js'

export type Columns<Row> = Readonly<Record<string, (row: Row) => string | number | null | undefined>>

const GAP = '  '
/** A MAC still fits. */
const NARROW = 17
const NARROWEST = 6

/** A pipe has no width, so that scripts get every value whole. */
function terminalWidth(): number {
  return (process.stdout.isTTY && process.stdout.columns) || Number(process.env.COLUMNS) || Infinity
}

function cut(text: string, width: number): string {
  if (stringWidth(text) <= width) return text
  const letters = Array.from(text).slice(0, width - 1)
  while (stringWidth(letters.join('')) >= width) letters.pop()
  return `${letters.join('')}…`
}

/** To fit the terminal, long values are cut and the `spare` columns are left out, in that order. The first column stays whole if it can. */
export function formatTable<Row>(
  rows: readonly Row[],
  columns: Columns<Row>,
  spare: readonly string[] = [],
): string {
  const room = terminalWidth()
  let shown = Object.entries(columns).map(([title, read]) => {
    const cells = [title, ...rows.map((row) => oneLine(String(read(row) ?? '')) || '-')]
    return { title, cells, width: cells.reduce((most, cell) => Math.max(most, stringWidth(cell)), 0) }
  })
  const excess = (limit: number = Infinity): number =>
    shown.reduce(
      (sum, { width }, at) => sum + (at === 0 ? width : Math.min(width, limit)) + GAP.length,
      -GAP.length,
    ) - room
  for (const title of spare)
    if (excess(2 * NARROW) > 0) shown = shown.filter((column) => column.title !== title)
  for (const [from, least] of [
    [1, NARROW],
    [1, NARROWEST],
    [0, NARROWEST],
  ] as const) {
    while (excess() > 0) {
      const [widest, next] = shown.slice(from).sort((a, b) => b.width - a.width) as (
        (typeof shown)[number] | undefined
      )[]
      if (!widest || widest.width <= least) break
      widest.width = Math.max(least, widest.width - excess(), (next?.width ?? 0) - 1)
    }
  }
  while (excess() > 0 && shown.length > 1) shown.pop()
  const lines = Array.from({ length: rows.length + 1 }, (_, at) =>
    shown.map(({ cells, width }) => cut(cells[at] ?? '', width)),
  )
  return table(lines, { stringLength: stringWidth, hsep: GAP })
}

/** Labels with their values beside them. Those that have none are left out. */
export function formatFacts(
  facts: readonly (readonly [string, string | readonly string[] | null | undefined])[],
): string {
  const given = facts.map(([label, value]) => [label, [value ?? []].flat().filter(Boolean)] as const)
  const width = Math.max(...given.map(([label, lines]) => (lines.length > 0 ? label.length : 0))) + GAP.length
  return given
    .flatMap(([label, lines]) =>
      lines.map((line, at) => (at === 0 ? label : '').padEnd(width) + oneLine(line)),
    )
    .join('\n')
}
