import { setTimeout as delay } from 'node:timers/promises'
import { LRUCache } from 'lru-cache'
import { SECOND } from '../../base/time.js'
import { KEPT_ERRORS, type LastErrors } from '../last-errors.js'
import { Batches } from './batches.js'
import type { Database } from './database.js'
import { keyText } from './rows.js'

interface Change {
  readonly key: string
  /** Undefined deletes it. */
  readonly message: string | undefined
}

/** The error may be that the database hangs, and the machine must not wait for it twice. */
const PATIENCE_MS = SECOND
/** Anyone on the link can cause errors. */
const MOST_ROWS = 20_000
const LONGEST_MESSAGE = 4000

export class PostgresLastErrors implements LastErrors {
  private readonly own = new LRUCache<string, Change & { stored: boolean }>(KEPT_ERRORS)
  private readonly changes = new Batches((changes: Change[]) => this.write(changes), KEPT_ERRORS.max)

  constructor(private readonly database: Database) {}

  set(key: string, message: string): Promise<void> {
    return this.change({ key, message })
  }

  delete(key: string): Promise<void> {
    return this.change({ key, message: undefined })
  }

  async get(key: string): Promise<string | undefined> {
    const own = this.own.get(key)
    if (own?.stored === false && own.message !== undefined) return own.message
    const rows = await briefly(
      this.database.read<{ message: string }>(
        'SELECT message FROM zygote.last_errors WHERE key = $1 AND expires > now()',
        [keyText(key)],
      ),
    )
    return rows ? rows[0] && (JSON.parse(rows[0].message) as string) : own?.message
  }

  private async change(change: Change): Promise<void> {
    const own = { ...change, stored: false }
    this.own.set(change.key, own)
    await briefly(this.changes.add(change).then(() => (own.stored = true)))
  }

  private async write(changes: readonly Change[]): Promise<unknown[]> {
    const latest = new Map(changes.map(({ key, message }) => [keyText(key), message]))
    const kept = [...latest].filter((row): row is [string, string] => row[1] !== undefined)
    await this.database.write({ commit: 'lazy', lock: ['last errors'] }, async (sql) => {
      await sql(
        `DELETE FROM zygote.last_errors WHERE key = ANY ($1) OR expires <= greatest(now(),
           (SELECT expires FROM zygote.last_errors ORDER BY expires DESC OFFSET ${MOST_ROWS} LIMIT 1))`,
        [[...latest.keys()]],
      )
      await sql(
        `INSERT INTO zygote.last_errors
         SELECT *, now() + interval '${KEPT_ERRORS.ttl} ms' FROM unnest($1::text[], $2::text[])`,
        [kept.map(([key]) => key), kept.map(([, text]) => JSON.stringify(text.slice(0, LONGEST_MESSAGE)))],
      )
    })
    return []
  }
}

/** Undefined if it fails or is late. */
function briefly<T>(work: Promise<T>): Promise<T | undefined> {
  return Promise.race([work.catch(() => undefined), delay(PATIENCE_MS, undefined, { ref: false })])
}
