import type { Machine } from '../records.js'
import { inherited, MOST_PER_NAME, type MachineChange } from '../store.js'
import { Tables } from '../tables.js'
import { Batches } from './batches.js'
import type { Sql } from './connections.js'
import type { Database } from './database.js'
import type { PostgresPruner } from './pruner.js'
import { EVENTS, JOBS, keyText, MACHINES, put, select } from './rows.js'

interface Change {
  readonly keys: readonly string[]
  readonly change: (named: Machine[]) => MachineChange
}

// Ids are random, so the limit takes any machines of a name, but the same ones each time.
const NAMED = `WHERE id = ANY ($1::text[] || ARRAY(
  SELECT machine FROM unnest($1::text[]) wanted,
    LATERAL (SELECT machine FROM zygote.machine_names WHERE name = wanted ORDER BY machine LIMIT $2) own
  )) ORDER BY arrival`

async function load(
  sql: Sql,
  keys: readonly string[],
  most: number | undefined,
  locking: '' | 'FOR UPDATE' = '',
): Promise<Tables> {
  const tables = new Tables()
  for (const machine of await select(sql, MACHINES, `${NAMED} ${locking}`, [
    [...new Set(keys)].map(keyText),
    most,
  ]))
    tables.machines.put(machine)
  return tables
}

function namesOf({ macs, keys }: Machine): string[] {
  return [...new Set([...macs, ...keys])].map(keyText)
}

/** `before` is what is stored, where that is known. Names are rewritten only if they differ. */
export async function putMachines(
  sql: Sql,
  machines: readonly Machine[],
  before?: ReadonlyMap<unknown, Machine>,
): Promise<void> {
  await put(sql, MACHINES, machines)
  const renamed = machines.filter((machine) => {
    const old = before?.get(machine.id)
    return !old || namesOf(old).join('\n') !== namesOf(machine).join('\n')
  })
  if (renamed.length === 0) return
  const pairs = renamed.flatMap((machine) => namesOf(machine).map((name) => [name, keyText(machine.id)]))
  await sql(
    `WITH wanted AS (SELECT * FROM unnest($1::text[], $2::text[]) AS wanted (name, machine)),
       dropped AS (DELETE FROM zygote.machine_names old WHERE machine = ANY ($3)
         AND NOT EXISTS (SELECT FROM wanted WHERE name = old.name AND machine = old.machine))
     INSERT INTO zygote.machine_names SELECT * FROM wanted ON CONFLICT DO NOTHING`,
    [pairs.map(([name]) => name), pairs.map(([, id]) => id), renamed.map(({ id }) => keyText(id))],
  )
}

export class PostgresMachines {
  private readonly lookups: Batches<readonly [keys: readonly string[], most: number | undefined], Machine[]>
  private readonly byId: Batches<string, Machine | undefined>
  private readonly changes = new Batches((changes: Change[]) => this.apply(changes))

  constructor(
    private readonly database: Database,
    private readonly pruner: PostgresPruner,
  ) {
    this.lookups = new Batches(async (lookups) => {
      const most = Math.max(...lookups.map(([, own = Infinity]) => own))
      const tables = await load(
        database.read,
        lookups.flatMap(([keys]) => keys),
        most === Infinity ? undefined : most,
      )
      return lookups.map((lookup) => tables.machinesNamed(...lookup))
    })
    this.byId = new Batches(async (ids) => {
      const found = await select(database.read, MACHINES, 'WHERE id = ANY ($1)', [ids.map(keyText)])
      const machines = new Map(found.map((machine) => [machine.id, machine]))
      return ids.map((id) => machines.get(id))
    })
  }

  get(id: string): Promise<Machine | undefined> {
    return this.byId.add(id)
  }

  named(keys: readonly string[], most?: number): Promise<Machine[]> {
    return this.lookups.add([keys, most])
  }

  async change<T extends MachineChange>(
    keys: readonly string[],
    change: (named: Machine[]) => T,
  ): Promise<T> {
    // Most observations change nothing, and so need no lock.
    const tryRun = change(await this.named(keys, MOST_PER_NAME))
    if (tryRun.put.length === 0) return tryRun
    const outcome = await this.changes.add({ keys, change })
    if (outcome.status === 'rejected') throw outcome.reason
    return outcome.value as T
  }

  forget(id: string): Promise<void> {
    return this.database.write({ commit: 'certain' }, async (sql) => {
      const key = [keyText(id)]
      await sql('DELETE FROM zygote.machines WHERE id = $1', key)
      await sql('DELETE FROM zygote.events WHERE machine = $1', key)
      const pinned = await select(sql, JOBS, 'WHERE pin = $1 AND open ORDER BY id FOR UPDATE', key)
      await put(
        sql,
        JOBS,
        pinned.map((job) => ({ ...job, pin: undefined, doubt: undefined })),
      )
    })
  }

  /** The names are locked against a second record for a new machine, and the rows against a change under another name. */
  private async apply(changes: readonly Change[]): Promise<PromiseSettledResult<MachineChange>[]> {
    const names = changes.flatMap(({ keys }) => keys)
    const lock = names.map((name) => `machine ${name}`)
    const { outcomes, added } = await this.database.write({ commit: 'lazy', lock }, async (sql) => {
      const tables = await load(sql, names, MOST_PER_NAME, 'FOR UPDATE')
      const { machines } = tables
      const before = new Map(machines.all().map((machine) => [machine.id, machine]))
      const absorbed: (readonly [id: string, heir: string])[] = []
      const outcomes = changes.map(({ keys, change }): PromiseSettledResult<MachineChange> => {
        try {
          const value = change(tables.machinesNamed(keys, MOST_PER_NAME))
          for (const machine of value.put) machines.put(machine)
          if (value.absorb !== undefined && value.put[0]) {
            machines.delete(value.absorb)
            absorbed.push([value.absorb, value.put[0].id])
          }
          return { status: 'fulfilled', value }
        } catch (reason) {
          return { status: 'rejected', reason }
        }
      })
      const changed = machines.all().filter((machine) => machine !== before.get(machine.id))
      await putMachines(sql, changed, before)
      for (const [id, heir] of absorbed) {
        await sql('DELETE FROM zygote.machines WHERE id = $1', [keyText(id)])
        const jobs = await select(sql, JOBS, 'WHERE pin = $1 ORDER BY id FOR UPDATE', [keyText(id)])
        await put(
          sql,
          JOBS,
          jobs.map((job) => inherited(job, heir)),
        )
        const history = await select(sql, EVENTS, 'WHERE machine = $1 ORDER BY seq FOR UPDATE', [keyText(id)])
        await put(
          sql,
          EVENTS,
          history.map((event) => ({ ...event, machine: heir })),
        )
      }
      return { outcomes, added: changed.filter(({ id }) => !before.has(id)).length }
    })
    for (const kept of ['anonymousMachines', 'namedMachines'] as const) this.pruner.added(kept, added)
    return outcomes
  }
}
