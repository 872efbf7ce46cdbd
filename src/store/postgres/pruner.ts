import { messageOf } from '../../base/errors.js'
import type { Logger } from '../../base/log.js'
import { Batches } from './batches.js'
import type { Database } from './database.js'
import { SYSLOG } from '../records.js'
import { RECENT_EVENTS, RETENTION_SLACK, type Retention } from '../store.js'

export type Kept = Exclude<keyof Retention, 'eventsPerMachine' | 'syslogPerMachine'>

function dropEvents(surplus: string): string {
  return `DELETE FROM zygote.events WHERE seq = ANY (ARRAY(
    SELECT seq FROM zygote.events WHERE seq = ANY (ARRAY(${surplus})) FOR UPDATE SKIP LOCKED))`
}

function dropMachines(surplus: string): string {
  return `WITH gone AS (DELETE FROM zygote.machines WHERE id IN (
      SELECT id FROM zygote.machines m WHERE ${surplus} FOR UPDATE SKIP LOCKED) RETURNING id)
    DELETE FROM zygote.events WHERE machine = ANY (ARRAY(SELECT id FROM gone))`
}

// Rows that are locked are in use, and are left for the next time.
const STATEMENTS: Readonly<Record<Kept, string>> = {
  events: dropEvents(`SELECT e.seq FROM zygote.events e LEFT JOIN zygote.machines m ON m.id = e.machine
    WHERE e.kind <> '${SYSLOG}'
    ORDER BY m.anonymous IS FALSE OR e.seq > (SELECT max(seq) FROM zygote.events) - ceil($1::bigint * ${RECENT_EVENTS}) DESC, e.seq DESC
    OFFSET $1::bigint`),
  syslog: dropEvents(`SELECT seq FROM zygote.events WHERE kind = '${SYSLOG}' ORDER BY seq DESC OFFSET $1`),
  endedJobs: `WITH old_receipts AS (DELETE FROM zygote.receipts WHERE id IN (
      SELECT id FROM zygote.receipts WHERE at < now() - interval '1 hour' FOR UPDATE SKIP LOCKED))
    DELETE FROM zygote.jobs WHERE id IN (
      SELECT id FROM zygote.jobs WHERE NOT open AND id = ANY (ARRAY(
        SELECT id FROM zygote.jobs WHERE NOT open ORDER BY ended_at DESC, id DESC OFFSET $1))
      FOR UPDATE SKIP LOCKED)`,
  anonymousMachines: dropMachines(`anonymous AND id = ANY (ARRAY(
    SELECT id FROM zygote.machines WHERE anonymous ORDER BY ip IS NULL, last_seen DESC OFFSET $1))`),
  namedMachines:
    dropMachines(`NOT EXISTS (SELECT FROM zygote.jobs WHERE pin = m.id AND open) AND id = ANY (ARRAY(
    SELECT id FROM zygote.machines WHERE NOT anonymous ORDER BY arrival OFFSET $1))`),
}

/** Keeps the database within its retention limits, in the background. Each appliance counts what it adds. */
export class PostgresPruner {
  private readonly untilCheck: Record<Kept, number> = {
    events: 0,
    syslog: 0,
    endedJobs: 0,
    anonymousMachines: 0,
    namedMachines: 0,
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
