import { messageOf } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import { Batches } from './batches.js'
import type { Database } from './postgres-database.js'
import { SYSLOG } from './records.js'
import { RETENTION_SLACK, type Retention } from './store.js'

export type Kept = Exclude<keyof Retention, 'eventsPerMachine' | 'syslogPerMachine'>

function oldEvents(which: string): string {
  return `DELETE FROM zygote.events WHERE seq = ANY (ARRAY(
    SELECT seq FROM zygote.events WHERE ${which}
      AND seq <= (SELECT seq FROM zygote.events WHERE ${which} ORDER BY seq DESC OFFSET $1 LIMIT 1)
    FOR UPDATE SKIP LOCKED))`
}

// Rows that are locked are in use, and are left for the next time.
const STATEMENTS: Readonly<Record<Kept, string>> = {
  events: oldEvents(`kind <> '${SYSLOG}'`),
  syslog: oldEvents(`kind = '${SYSLOG}'`),
  endedJobs: `WITH old_receipts AS (DELETE FROM zygote.receipts WHERE id IN (
      SELECT id FROM zygote.receipts WHERE at < now() - interval '1 hour' FOR UPDATE SKIP LOCKED))
    DELETE FROM zygote.jobs WHERE id IN (
      SELECT id FROM zygote.jobs WHERE NOT open AND id = ANY (ARRAY(
        SELECT id FROM zygote.jobs WHERE NOT open ORDER BY ended_at DESC, id DESC OFFSET $1))
      FOR UPDATE SKIP LOCKED)`,
  anonymousMachines: `WITH gone AS (DELETE FROM zygote.machines WHERE id IN (
      SELECT id FROM zygote.machines WHERE anonymous AND id = ANY (ARRAY(
        SELECT id FROM zygote.machines WHERE anonymous ORDER BY last_seen DESC OFFSET $1))
      FOR UPDATE SKIP LOCKED) RETURNING id)
    DELETE FROM zygote.events WHERE machine = ANY (ARRAY(SELECT id FROM gone))`,
}

/** Keeps the database within its retention limits, in the background. Each appliance counts what it adds. */
export class PostgresPruner {
  private readonly untilCheck: Record<Kept, number> = {
    events: 0,
    syslog: 0,
    endedJobs: 0,
    anonymousMachines: 0,
  }
  private readonly runs: Batches<Kept, unknown>

  constructor(
    database: Database,
    readonly limits: Retention,
    private readonly log: Logger,
  ) {
    this.runs = new Batches(async (due) => {
      for (const kept of new Set(due))
        await database.write({ commit: 'lazy' }, (sql) => sql(STATEMENTS[kept], [limits[kept]]))
      return []
    })
  }

  added(kept: Kept, count: number): void {
    if ((this.untilCheck[kept] -= count) >= 0) return
    this.untilCheck[kept] = Math.floor(this.limits[kept] * RETENTION_SLACK)
    this.runs.add(kept).catch((error: unknown) => {
      this.untilCheck[kept] = 0
      this.log.debug({}, `Old records were not dropped this time: ${messageOf(error)}`)
    })
  }
}
