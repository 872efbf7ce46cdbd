import { EventEmitter } from 'node:events'
import { setTimeout as delay } from 'node:timers/promises'
import { codeOf, messageOf, ZygoteError } from '../../base/errors.js'
import type { Logger } from '../../base/log.js'
import { formatDuration, SECOND, type Clock } from '../../base/time.js'
import { ANSWER_MS, BULK_MS, Connections, sqlOn, type Sql } from './connections.js'
import { checkVersion, migrate } from './schema.js'
import { locationOf } from './url.js'

export interface WatchOptions {
  readonly url: string
  readonly log: Logger
  /** The system's, to compare with the database's. */
  readonly clock?: Clock
}

/** NOTIFY's channels. Their payloads pass between releases, so they are as fixed as the schema. */
const CHANNELS = ['zygote_events', 'zygote_restored', 'zygote_appliances', 'zygote_handoffs'] as const
export type Channel = (typeof CHANNELS)[number]

const BEAT_MS = SECOND
const RETRY_MS = 250
/** Leases end by the appliances' clocks, so one whose clock is wrong would give away addresses that are in use. */
const MOST_SKEW_MS = 30 * SECOND

/** By the error's code, or its message if it has none. */
const REMEDIES: readonly (readonly [RegExp, string])[] = [
  [/^28/, 'Check the user and password, and pg_hba.conf'],
  [/^3D000/, 'Create it with createdb, owned by that user'],
  [/^42501/, 'Make that user the owner of the database'],
  [/^25006/, 'Name the primary server, not a standby'],
  [/^SASL/, 'Give the password in the URL, or as PGPASSWORD'],
  [/CERT|UNABLE_TO_VERIFY|SSL/, 'Check sslmode and sslrootcert in the URL'],
]

interface Watched {
  readonly connections: Connections
  readonly sql: Sql
  /** Aborted, with the error, when the watching connection ends. */
  readonly lost: AbortSignal
}

/** Knows whether the database can be used, by a connection that asks it every second and hears its notifications. */
export class Watch extends EventEmitter<Record<Channel, [payload: string]> & { healthy: [] }> {
  readonly location: string
  /** Why it cannot be used. While this is set, calls are refused at once and do not pile up. */
  trouble: string | undefined
  private current: Connections | undefined
  private readonly closing = new AbortController()

  constructor(private readonly options: WatchOptions) {
    super()
    this.location = locationOf(options.url)
  }

  /** Resolves with whether the database was empty. */
  async start(): Promise<boolean> {
    let found: number | undefined
    try {
      void this.follow(await this.connect(async (sql) => (found = await migrate(sql))))
    } catch (error) {
      this.close()
      const remedy = REMEDIES.find(([codes]) => codes.test(codeOf(error) ?? messageOf(error)))?.[1]
      const advice =
        error instanceof ZygoteError
          ? ''
          : ` ${remedy ?? 'Check that it is running and can be reached from here'}.`
      throw new ZygoteError(`Cannot use the database ${this.location}: ${reasonOf(error)}.${advice}`)
    }
    return found === 0
  }

  connections(): Connections {
    if (this.trouble === undefined && this.current) return this.current
    throw new ZygoteError(this.trouble ?? 'Zygote is starting.', 'unavailable')
  }

  get closed(): boolean {
    return this.closing.signal.aborted
  }

  close(): void {
    this.closing.abort()
    this.trouble = 'Zygote is shutting down.'
    this.current?.destroy()
  }

  private async connect(prepare?: (sql: Sql) => Promise<unknown>): Promise<Watched> {
    const connections = (this.current = new Connections(this.options.url))
    const client = await connections.dedicated()
    const lost = new AbortController()
    client.on('error', (error) => lost.abort(error))
    client.on('notification', ({ channel, payload = '' }) => this.emit(channel as Channel, payload))
    await prepare?.(sqlOn(client, BULK_MS))
    const sql = sqlOn(client, ANSWER_MS)
    await this.check(sql)
    await sql(CHANNELS.map((channel) => `LISTEN ${channel}`).join(';'))
    return { connections, sql, lost: lost.signal }
  }

  private async follow(first: Watched): Promise<void> {
    const { log } = this.options
    for (let watched: Watched | undefined = first; ; watched = undefined) {
      try {
        watched ??= await this.connect()
        if (this.trouble !== undefined) log.info({}, `The database ${this.location} is back`)
        this.trouble = undefined
        await this.beat(watched)
      } catch (error) {
        if (this.closed) return
        const trouble = `The database ${this.location} is unavailable: ${reasonOf(error)}. Until it is back, no lease or job is given out and nothing is changed.`
        if (this.trouble === undefined) log.error({}, trouble)
        this.trouble = trouble
        this.current?.destroy()
      }
      await delay(RETRY_MS, undefined, this.closing).catch(() => undefined)
      if (this.closed) return
    }
  }

  /** Ends only by throwing. */
  private async beat({ sql, lost }: Watched): Promise<never> {
    for (;;) {
      this.emit('healthy')
      await delay(BEAT_MS, undefined, { signal: lost }).catch(() => lost.throwIfAborted())
      await this.check(sql)
    }
  }

  private async check(sql: Sql): Promise<void> {
    const { clock = Date.now } = this.options
    const asked = clock()
    const [row] = await sql<{ version: number; now: number; readonly: boolean }>(
      `SELECT max(version) AS version, (extract(epoch FROM clock_timestamp()) * 1000)::float8 AS now,
         current_setting('transaction_read_only')::boolean AS readonly FROM zygote.migrations`,
    )
    const { version = 0, now = asked, readonly = false } = row ?? {}
    checkVersion(version)
    if (readonly) throw new ZygoteError('it is read-only, as a standby is')
    const skew = Math.max(asked - now, now - clock())
    if (skew > MOST_SKEW_MS)
      throw new ZygoteError(
        `its clock and this appliance's differ by ${formatDuration(skew)}. Set both by NTP`,
      )
  }
}

/** The driver's words for a timeout name no cause. */
export function reasonOf(error: unknown): string {
  const message = messageOf(error)
  return /^(timeout expired|Query read timeout)$/.test(message) ? 'it does not answer' : message
}
