import { createHash } from 'node:crypto'
import { isOpen, otherNames, type Job, type Lease, type Machine, type MachineEvent } from '../records.js'
import type { Sql } from './connections.js'

/** How a record is laid out: by column, its type and its value. The first is the key, and `data` is implied. */
export interface Layout<Row> {
  readonly table: string
  readonly columns: Readonly<Record<string, readonly [type: string, value: (row: Row) => unknown]>>
}

const LONGEST_KEY = 400
const ROWS_PER_STATEMENT = 2000

/** A name as a column holds it. Text cannot hold NUL or a lone surrogate, nor an index a long value. */
export function keyText(name: string): string {
  const escaped = JSON.stringify(name).slice(1, -1)
  // JSON has no such escape, so no other name is spelled this way.
  return escaped.length > LONGEST_KEY ? `\\#${createHash('sha256').update(escaped).digest('hex')}` : escaped
}

export const LEASES: Layout<Lease> = {
  table: 'leases',
  columns: {
    ip: ['bigint', ({ ip }) => ip],
    mac: ['text', ({ mac }) => mac],
    state: ['text', ({ state }) => state],
    expires: ['float8', ({ expires }) => expires],
  },
}

export const MACHINES: Layout<Machine> = {
  table: 'machines',
  columns: {
    id: ['text', ({ id }) => keyText(id)],
    ip: ['bigint', ({ ip }) => ip],
    last_seen: ['float8', ({ lastSeen }) => lastSeen],
    anonymous: ['boolean', ({ keys }) => keys.length === 0],
  },
}

export const JOBS: Layout<Job> = {
  table: 'jobs',
  columns: {
    id: ['bigint', ({ id }) => id],
    key: ['text', ({ key }) => keyText(key)],
    pin: ['text', ({ pin }) => (pin === undefined ? undefined : keyText(pin))],
    // One to a line, because an array of arrays cannot be passed to unnest.
    names: ['text', (job) => otherNames(job).map(keyText).join('\n')],
    open: ['boolean', isOpen],
    ended_at: ['float8', ({ endedAt }) => endedAt ?? 0],
  },
}

export const EVENTS: Layout<MachineEvent> = {
  table: 'events',
  columns: {
    seq: ['bigint', ({ seq }) => seq],
    machine: ['text', ({ machine }) => keyText(machine)],
    kind: ['text', ({ kind }) => keyText(kind)],
  },
}

/** The records of a table. `rest` is what follows its name in the query. */
export async function select<Row>(
  sql: Sql,
  { table }: Layout<Row>,
  rest: string,
  values?: readonly unknown[],
): Promise<Row[]> {
  const rows = await sql<{ data: string }>(`SELECT data FROM zygote.${table} ${rest}`, values)
  return rows.map(({ data }) => JSON.parse(data) as Row)
}

/** Inserts or replaces records. Of two with one key, the later counts. */
export async function put<Row>(sql: Sql, layout: Layout<Row>, records: readonly Row[]): Promise<void> {
  const columns = Object.entries({
    ...layout.columns,
    data: ['text', (row: Row) => JSON.stringify(row)] as const,
  })
  const [key, ...others] = columns.map(([name]) => name)
  const keyOf = columns[0]?.[1][1]
  const rows = [...new Map(records.map((row) => [keyOf?.(row), row])).values()]
  const text = `INSERT INTO zygote.${layout.table} (${[key, ...others].join()})
    SELECT * FROM unnest(${columns.map(([, [type]], index) => `$${index + 1}::${type}[]`).join()})
    ON CONFLICT (${key ?? ''}) DO UPDATE SET ${others.map((name) => `${name} = excluded.${name}`).join()}`
  for (let start = 0; start < rows.length; start += ROWS_PER_STATEMENT) {
    const some = rows.slice(start, start + ROWS_PER_STATEMENT)
    await sql(
      text,
      columns.map(([, [, value]]) => some.map(value)),
    )
  }
}

/** Moves a counter on, and returns its new value. Its row stays locked, so numbers rise in the order of commits. */
export async function advance(
  sql: Sql,
  counter: 'job' | 'event',
  by: number,
  atLeast: number = 0,
): Promise<number> {
  const [row] = await sql<{ value: string }>(
    'UPDATE zygote.counters SET value = greatest(value + $2, $3) WHERE name = $1 RETURNING value',
    [counter, by, atLeast],
  )
  return Number(row?.value)
}

export async function counterValue(sql: Sql, counter: 'job' | 'event'): Promise<number> {
  const [row] = await sql<{ value: string }>('SELECT value FROM zygote.counters WHERE name = $1', [counter])
  return Number(row?.value)
}
