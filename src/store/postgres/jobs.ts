import { isOpen, type Job, type QueueKeys } from '../records.js'
import { Tables } from '../tables.js'
import { Batches } from './batches.js'
import type { Sql } from './connections.js'
import type { Database } from './database.js'
import type { PostgresPruner } from './pruner.js'
import { advance, JOBS, keyText, put, select } from './rows.js'

type Which = 'open' | 'ended'

/** With `locking`, rows are locked in one order everywhere, and read as whoever held them left them. */
function filed(
  sql: Sql,
  which: Which,
  queues: readonly QueueKeys[],
  locking: '' | 'FOR UPDATE' = '',
): Promise<Job[]> {
  const state = which === 'open' ? 'open' : 'NOT open'
  const others = which === 'open' ? `OR string_to_array(names, E'\\n') && $1` : ''
  return select(
    sql,
    JOBS,
    `WHERE ${state} AND (key = ANY ($1) OR pin = ANY ($2) ${others}) ORDER BY id ${locking}`,
    [
      queues.flatMap(({ keys }) => keys).map(keyText),
      queues.flatMap(({ machine }) => machine ?? []).map(keyText),
    ],
  )
}

export class PostgresJobs {
  private readonly lookups = { open: this.lookupsOf('open'), ended: this.lookupsOf('ended') }

  constructor(
    private readonly database: Database,
    private readonly pruner: PostgresPruner,
  ) {}

  add(drafts: readonly Omit<Job, 'id'>[]): Promise<Job[]> {
    return this.save(async (sql) => {
      const last = (await advance(sql, 'job', drafts.length)) - drafts.length
      return drafts.map((job, index) => ({ id: last + index + 1, ...job }))
    })
  }

  async get(id: number): Promise<Job | undefined> {
    return (await select(this.database.read, JOBS, 'WHERE id = $1', [id]))[0]
  }

  list(which: Which, of: QueueKeys | undefined): Promise<Job[]> {
    if (of) return this.lookups[which].add(of)
    return select(this.database.read, JOBS, 'WHERE open = $1 ORDER BY id', [which === 'open'])
  }

  changeQueue(of: QueueKeys, change: (open: Job[]) => Job[]): Promise<Job[]> {
    return this.save(async (sql) => change(await filed(sql, 'open', [of], 'FOR UPDATE')))
  }

  async change(id: number, change: (job: Job) => Job | undefined): Promise<Job | undefined> {
    const [changed] = await this.save(async (sql) =>
      (await select(sql, JOBS, 'WHERE id = $1 FOR UPDATE', [id])).flatMap((job) => change(job) ?? []),
    )
    return changed
  }

  private async save(decide: (sql: Sql) => Promise<Job[]>): Promise<Job[]> {
    const jobs = await this.database.write({ commit: 'certain' }, async (sql) => {
      const decided = await decide(sql)
      await put(sql, JOBS, decided)
      return decided
    })
    // Every write leaves a receipt, and those are dropped along with old jobs.
    this.pruner.added('endedJobs', Math.max(1, jobs.filter((job) => !isOpen(job)).length))
    return jobs
  }

  private lookupsOf(which: Which): Batches<QueueKeys, Job[]> {
    return new Batches(async (queues) => {
      const tables = new Tables()
      for (const job of await filed(this.database.read, which, queues)) tables.jobs.put(job)
      return queues.map((queue) => tables.jobsOf(which, queue))
    })
  }
}
