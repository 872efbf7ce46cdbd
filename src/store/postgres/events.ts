import { Batches } from './batches.js'
import type { Database } from './database.js'
import type { PostgresPruner } from './pruner.js'
import { advance, counterValue, EVENTS, keyText, put, select } from './rows.js'
import { SYSLOG, type MachineEvent } from '../records.js'

type Draft = Omit<MachineEvent, 'seq'>

/** Nobody waits for an event to be stored, so nothing else limits how many pile up. */
const MOST_WAITING = 20_000
const PAGE = 1000

const TRIM_AND_NOTIFY = `
  WITH dropped AS (DELETE FROM zygote.events WHERE seq = ANY (ARRAY(
    SELECT seq FROM (
      SELECT seq, kind, row_number() OVER (PARTITION BY machine, kind = '${SYSLOG}' ORDER BY seq DESC) AS age
      FROM zygote.events WHERE machine = ANY ($1)) own
    WHERE age > CASE kind WHEN '${SYSLOG}' THEN $3::int ELSE $2::int END)))
  SELECT pg_notify('zygote_events', $4)`

/**
 * History. Events are numbered in the order of their commits, so a notification need only say that
 * there are more: listeners read on from the last that they heard, and miss nothing after an outage.
 */
export class PostgresEvents {
  private readonly additions = new Batches((drafts: Draft[]) => this.insert(drafts), MOST_WAITING)
  private readonly catchUps = new Batches<undefined, unknown>(() => this.readOn().then(() => []))
  private readonly listeners = new Set<(event: MachineEvent) => void>()
  private heard = 0

  constructor(
    private readonly database: Database,
    private readonly pruner: PostgresPruner,
  ) {}

  async start(): Promise<void> {
    this.database.watch
      .on('zygote_events', (newest) => void this.catchUp(Number(newest)))
      .on('zygote_restored', (newest) => this.skipTo(Number(newest)))
      .on('healthy', () => void this.resume())
    this.skipTo(await counterValue(this.database.read, 'event'))
  }

  add(draft: Draft): Promise<MachineEvent> {
    return this.additions.add(draft)
  }

  /** Resolves once what this appliance has told so far is stored, or lost. */
  settled(): Promise<void> {
    return this.additions.settled()
  }

  async of(machine: string): Promise<MachineEvent[]> {
    await this.settled()
    return select(this.database.read, EVENTS, 'WHERE machine = $1 ORDER BY seq', [keyText(machine)])
  }

  async last(kinds: readonly string[] | undefined): Promise<Map<string, MachineEvent>> {
    await this.settled()
    const rest = `WHERE seq IN (
      SELECT max(seq) FROM zygote.events WHERE $1::text[] IS NULL OR kind = ANY ($1) GROUP BY machine)`
    const events = await select(this.database.read, EVENTS, rest, [kinds?.map(keyText)])
    return new Map(events.map((event) => [event.machine, event]))
  }

  listen(listener: (event: MachineEvent) => void): () => void {
    this.listeners.add(listener)
    return () => this.listeners.delete(listener)
  }

  /** What a restore brings back is no news. */
  skipTo(seq: number): void {
    if (seq > this.heard) this.heard = seq
  }

  private async insert(drafts: readonly Draft[]): Promise<MachineEvent[]> {
    const events = await this.database.write({ commit: 'lazy' }, async (sql) => {
      // A crash of the database may undo the latest events, and their numbers have been heard.
      const newest = await advance(sql, 'event', drafts.length, this.heard + drafts.length)
      const numbered = drafts.map((draft, index) => ({ seq: newest - drafts.length + index + 1, ...draft }))
      await put(sql, EVENTS, numbered)
      const { eventsPerMachine, syslogPerMachine } = this.pruner.limits
      const machines = [...new Set(drafts.map(({ machine }) => keyText(machine)))]
      await sql(TRIM_AND_NOTIFY, [machines, eventsPerMachine, syslogPerMachine, newest])
      return numbered
    })
    const logLines = events.filter(({ kind }) => kind === SYSLOG).length
    this.pruner.added('syslog', logLines)
    this.pruner.added('events', events.length - logLines)
    // With nothing in between, there is no need to read them back.
    if (events[0]?.seq === this.heard + 1) this.tell(events)
    else await this.catchUp(events.at(-1)?.seq ?? 0)
    return events
  }

  /** Never rejects: the next beat tries again. */
  private async catchUp(newest: number): Promise<void> {
    if (this.listeners.size === 0) this.skipTo(newest)
    else if (newest > this.heard) await this.catchUps.add(undefined).catch(() => undefined)
  }

  /** Notifications are not kept for a connection that is down, so the counter is compared as well. */
  private async resume(): Promise<void> {
    const { heard, database } = this
    const newest = await counterValue(database.read, 'event').catch(() => heard)
    if (newest >= heard) return this.catchUp(newest)
    await database.write({ commit: 'lazy' }, (sql) => advance(sql, 'event', 0, heard)).catch(() => undefined)
  }

  private async readOn(): Promise<void> {
    for (let more = true; more;) {
      const events = await select(this.database.read, EVENTS, `WHERE seq > $1 ORDER BY seq LIMIT ${PAGE}`, [
        this.heard,
      ])
      this.tell(events)
      more = events.length === PAGE
    }
  }

  private tell(events: readonly MachineEvent[]): void {
    for (const event of events) {
      if (event.seq <= this.heard) continue
      this.heard = event.seq
      for (const listener of this.listeners) listener(event)
    }
  }
}
