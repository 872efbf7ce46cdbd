import { createHash, randomUUID } from 'node:crypto'
import { setTimeout as delay } from 'node:timers/promises'
import { ZygoteError } from '../../base/errors.js'
import { SECOND } from '../../base/time.js'
import { ANSWER_MS, BULK_MS, SqlFailure, STATEMENT_MS, type Sql } from './connections.js'
import { LOCK_SPACE, WHOLE_STORE } from './schema.js'
import { reasonOf, type Watch } from './watch.js'
import { UncertainWrite } from '../store.js'

export interface Transaction {
  /**
   * `lazy` does not wait for the disk. `durable` does. `certain` also finds out what became of a
   * commit whose answer was lost, for changes that cannot simply be made again.
   */
  readonly commit: 'lazy' | 'durable' | 'certain'
  /** Names to lock, which need not have a row yet; or the whole store. */
  readonly lock?: readonly string[] | 'everything'
}

/** Names share this many locks, because PostgreSQL's table of locks is small. */
const STRIPES = 1024
const ATTEMPTS = 3
/** How long a caller is kept waiting for the fate of a commit. It covers a restart of the database. */
const SETTLE_MS = 10 * SECOND
const SETTLE_RETRY_MS = 100
/** How long a refused write counts as trouble, if no other succeeds. */
const REFUSED_FOR_MS = 10 * SECOND
const DEADLOCK = '40P01'

/** Reads and transactions, with every failure turned into a refusal that a person can act on. */
export class Database {
  private refused: { readonly message: string; readonly until: number } | undefined

  constructor(readonly watch: Watch) {}

  trouble(): string | undefined {
    const { refused } = this
    return this.watch.trouble ?? (refused && refused.until > performance.now() ? refused.message : undefined)
  }

  /** One statement, outside any transaction. */
  readonly read: Sql = <Row>(text: string, values?: readonly unknown[]) =>
    this.attempt(STATEMENT_MS, (sql) => sql<Row>(text, values))

  /** Every statement of `work` sees the same moment. */
  snapshot<T>(work: (sql: Sql) => Promise<T>): Promise<T> {
    return this.attempt(BULK_MS, async (sql) => {
      await sql(`BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; ${PATIENCE}`)
      const result = await work(sql)
      await sql('COMMIT')
      return result
    })
  }

  /** `work` may be run again. What it throws passes through, and nothing is changed. */
  async write<T>(transaction: Transaction, work: (sql: Sql) => Promise<T>): Promise<T> {
    const timeoutMs = transaction.lock === 'everything' ? BULK_MS : STATEMENT_MS
    for (let left = ATTEMPTS; left > 0; left--) {
      const receipt = transaction.commit === 'certain' ? randomUUID() : undefined
      let sent: { readonly result: T } | undefined
      const run = async (sql: Sql): Promise<T> => {
        await sql(opening(transaction, receipt))
        sent = { result: await work(sql) }
        await sql('COMMIT')
        this.refused = undefined
        return sent.result
      }
      try {
        return await this.attempt(timeoutMs, run, () => sent === undefined)
      } catch (error) {
        if (error instanceof Refused)
          this.refused = { message: error.message, until: performance.now() + REFUSED_FOR_MS }
        if (!sent || transaction.commit === 'lazy') throw error
        if (receipt === undefined) break
        if (await this.wasCommitted(receipt)) return sent.result
        if (left === 1) throw error
      }
    }
    throw this.uncertain()
  }

  /** A deadlock, or the loss of one connection, is worth another try. */
  private async attempt<T>(
    timeoutMs: number,
    work: (sql: Sql) => Promise<T>,
    mayRepeat: () => boolean = () => true,
  ): Promise<T> {
    for (let left = ATTEMPTS; ; left--) {
      const began = performance.now()
      try {
        // The server's own limit comes first, because it leaves the connection usable.
        return await this.watch.connections().use(timeoutMs + ANSWER_MS, work)
      } catch (error) {
        if (!(error instanceof SqlFailure)) throw error
        const passing = error.refused ? error.code === DEADLOCK : performance.now() - began < timeoutMs
        if (passing && left > 1 && mayRepeat()) continue
        const { trouble, location } = this.watch
        if (trouble !== undefined) throw new ZygoteError(trouble, 'unavailable')
        throw new Refused(
          `The database ${location} is unavailable: ${reasonOf(error)}. Nothing was changed, so try again.`,
          'unavailable',
        )
      }
    }
  }

  /** The transaction wrote its receipt first, so writing the same one waits for it to end, one way or the other. */
  private async wasCommitted(receipt: string): Promise<boolean> {
    const deadline = performance.now() + SETTLE_MS
    while (performance.now() < deadline && !this.watch.closed) {
      const rows = await this.read<{ committed: boolean }>(
        `INSERT INTO zygote.receipts (id, committed) VALUES ($1, false)
         ON CONFLICT (id) DO UPDATE SET at = now() RETURNING committed`,
        [receipt],
      ).catch(() => delay(SETTLE_RETRY_MS, undefined))
      if (rows?.[0]) return rows[0].committed
    }
    throw this.uncertain()
  }

  private uncertain(): UncertainWrite {
    return new UncertainWrite(
      `The database ${this.watch.location} went away before it confirmed the change, which may or may not have been made. Once it is back, look before you try again.`,
    )
  }
}

/** A failure that the watch has not seen, such as a full disk. */
class Refused extends ZygoteError {}

const PATIENCE = `SET LOCAL statement_timeout = ${BULK_MS}; SET LOCAL idle_in_transaction_session_timeout = ${4 * STATEMENT_MS}`

/** One round trip. It takes no parameters, so it holds only numbers and ids of our own making. */
function opening({ commit, lock = [] }: Transaction, receipt: string | undefined): string {
  const statements = ['BEGIN ISOLATION LEVEL READ COMMITTED']
  if (commit === 'lazy') statements.push('SET LOCAL synchronous_commit = off')
  if (lock === 'everything') {
    statements.push(PATIENCE, `SELECT pg_advisory_xact_lock(${WHOLE_STORE})`)
  } else {
    statements.push(`SELECT pg_advisory_xact_lock_shared(${WHOLE_STORE})`)
    // In the same order everywhere, so that no two appliances wait for each other.
    const stripes = [...new Set(lock.map(stripeOf))].sort((a, b) => a - b)
    if (stripes.length > 0)
      statements.push(
        `SELECT count(pg_advisory_xact_lock(${LOCK_SPACE}, n)) FROM unnest('{${stripes.join()}}'::int[]) n`,
      )
  }
  if (receipt !== undefined)
    statements.push(`INSERT INTO zygote.receipts (id, committed) VALUES ('${receipt}', true)`)
  return statements.join(';')
}

/** Every release must pick the same lock for a name. */
function stripeOf(name: string): number {
  return createHash('sha256').update(name).digest().readUInt16BE(0) % STRIPES
}
