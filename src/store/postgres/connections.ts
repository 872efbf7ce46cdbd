import pg from 'pg'
import { codeOf, messageOf } from '../../base/errors.js'
import { MINUTE, SECOND } from '../../base/time.js'
import { waysToConnect } from './tls.js'

/** Runs a statement and returns its rows. Without `values` it may be several, and returns those of the last. */
export type Sql = <Row = never>(text: string, values?: readonly unknown[]) => Promise<Row[]>

/** A database that takes longer than this to connect, or to say that it is there, is away. */
export const ANSWER_MS = 5 * SECOND
export const STATEMENT_MS = 15 * SECOND
/** For migrations, backups and restores. */
export const BULK_MS = 10 * MINUTE

const POOL_SIZE = 8

// An appliance that freezes in a transaction loses its locks before the others give up waiting for them.
// A lease or job that has been confirmed must be on disk, whatever the server's default.
const SESSION = `
  SET statement_timeout = ${STATEMENT_MS};
  SET idle_in_transaction_session_timeout = ${ANSWER_MS};
  SET jit = off;
  SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'`

/** An error of the database or of the way to it, as opposed to one of the caller's. */
export class SqlFailure extends Error {
  /** The SQLSTATE, or the system's error code. */
  readonly code: string | undefined
  /** The server refused the statement, and the connection is still good. */
  readonly refused: boolean

  constructor(error: unknown) {
    super(messageOf(error))
    this.code = codeOf(error)
    // Class 08 and the codes listed end the session. The severity would say so too, but is translated.
    this.refused = error instanceof pg.DatabaseError && !/^(08|57P|25P03)/.test(error.code ?? '')
  }
}

function fail(error: unknown): never {
  throw error instanceof SqlFailure ? error : new SqlFailure(error)
}

/** By pg_hba.conf, or for want of TLS, to which pg gives no code. */
function turnedDown(error: unknown): boolean {
  return /^28000$|SSL|CERT|UNABLE_TO_VERIFY/.test(codeOf(error) ?? messageOf(error))
}

export function sqlOn(client: pg.ClientBase, timeoutMs: number): Sql {
  return async <Row>(text: string, values: readonly unknown[] = []) => {
    const query = { text, values: [...values], query_timeout: timeoutMs }
    const result = await client.query(query).catch(fail)
    return [result].flat().at(-1)?.rows as Row[]
  }
}

/** The connections of one spell in which the database answers. They end together, at once, even if it hangs. */
export class Connections {
  private readonly clients = new Set<pg.Client>()
  private readonly prepared = new WeakSet<pg.ClientBase>()
  private readonly waiting = new Set<(error: Error) => void>()
  private readonly Client: new () => pg.Client
  private readonly pool: pg.Pool
  private readonly ways: pg.ClientConfig[]
  /** The way that new connections take. */
  private way: pg.ClientConfig | undefined

  constructor(url: string) {
    const { clients } = this
    this.ways = waysToConnect(url)
    this.way = this.ways[0]
    const way = (): pg.ClientConfig | undefined => this.way
    // The time limit is the client's: as the pool's, it would also cut short the wait for a busy pool.
    this.Client = class extends pg.Client {
      constructor() {
        super({
          ...way(),
          connectionTimeoutMillis: ANSWER_MS,
          fallback_application_name: 'zygote',
        })
        clients.add(this)
        // Whoever is using the connection hears of an error through its query.
        this.on('error', () => undefined).on('end', () => clients.delete(this))
      }
    }
    this.pool = new pg.Pool({ Client: this.Client, max: POOL_SIZE }).on('error', () => undefined)
  }

  /** A connection outside the pool. */
  async dedicated(): Promise<pg.Client> {
    const client = await this.negotiated(async () => {
      const made = new this.Client()
      await made.connect()
      return made
    }).catch(fail)
    await sqlOn(client, ANSWER_MS)(SESSION)
    return client
  }

  /** Lends a connection. If `work` fails, any transaction that it began is rolled back. */
  async use<T>(timeoutMs: number, work: (sql: Sql) => Promise<T>): Promise<T> {
    const client = await this.negotiated(() => this.borrow()).catch(fail)
    const sql = sqlOn(client, timeoutMs)
    let broken = false
    try {
      if (!this.prepared.has(client)) await sql(SESSION)
      this.prepared.add(client)
      return await work(sql)
    } catch (error) {
      broken = error instanceof SqlFailure && !error.refused
      if (!broken) await sql('ROLLBACK').catch(() => (broken = true))
      throw error
    } finally {
      client.release(broken)
    }
  }

  destroy(): void {
    if (this.pool.ending) return
    for (const reject of this.waiting) reject(new Error('the connection was closed'))
    void this.pool.end()
    for (const client of this.clients) client.connection.stream.destroy()
  }

  /** With `prefer` or `allow`, a server that turns down one way is tried the other way. */
  private async negotiated<T>(connect: () => Promise<T>): Promise<T> {
    const tried = this.way
    const other = this.ways.find((way) => way !== tried)
    try {
      return await connect()
    } catch (first) {
      if (!other || this.pool.ending || !turnedDown(first)) throw first
      this.way = other
      return connect().catch((second: unknown) => {
        this.way = this.ways[0]
        throw turnedDown(second) && codeOf(first) !== undefined ? first : second
      })
    }
  }

  /** A pool that has been ended never answers those who are waiting for it. */
  private borrow(): Promise<pg.PoolClient> {
    return new Promise((resolve, reject) => {
      this.waiting.add(reject)
      void this.pool
        .connect()
        .then(resolve, reject)
        .finally(() => this.waiting.delete(reject))
    })
  }
}
