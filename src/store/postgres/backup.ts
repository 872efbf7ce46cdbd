import type { Sql } from './connections.js'
import { putMachines } from './machines.js'
import { advance, counterValue, EVENTS, JOBS, LEASES, MACHINES, put, select, type Layout } from './rows.js'
import type { Table } from '../table.js'
import { Tables } from '../tables.js'

/** To be run in a snapshot. */
export async function readTables(sql: Sql): Promise<Tables> {
  const tables = new Tables()
  const copy = async <Row>(table: Table<Row>, layout: Layout<Row>, order: string): Promise<void> => {
    table.fill(await select(sql, layout, `ORDER BY ${order}`))
  }
  tables.counters.put({ name: 'job', value: await counterValue(sql, 'job') })
  await copy(tables.leases, LEASES, 'ip')
  await copy(tables.machines, MACHINES, 'arrival')
  await copy(tables.jobs, JOBS, 'id')
  await copy(tables.events, EVENTS, 'seq')
  return tables
}

/** To be run with the whole store locked. Returns the number of the newest event. */
export async function replaceTables(sql: Sql, tables: Tables, now: number): Promise<number> {
  const bound = await select(sql, LEASES, `WHERE state = 'bound' AND expires > $1`, [now])
  // Unlike TRUNCATE, this lets other appliances go on reading, and keeps a backup that is under way whole.
  for (const table of ['leases', 'machine_names', 'machines', 'jobs', 'events'])
    await sql(`DELETE FROM zygote.${table}`)
  await put(sql, LEASES, [...tables.leases.all(), ...bound])
  await putMachines(sql, tables.machines.all())
  await put(sql, JOBS, tables.jobs.all())
  await put(sql, EVENTS, tables.events.all())
  await advance(sql, 'job', 0, tables.counters.get('job')?.value ?? 0)
  const newest = await advance(
    sql,
    'event',
    0,
    tables.events.all().reduce((most, { seq }) => Math.max(most, seq), 0),
  )
  await sql(`SELECT pg_notify('zygote_restored', $1)`, [newest])
  return newest
}
