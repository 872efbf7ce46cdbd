import { randomUUID } from 'node:crypto'
import { SECOND } from '../../base/time.js'
import { ipv4, type Ipv4 } from '../../net/ipv4.js'
import { parseMac } from '../../net/mac.js'
import type { Handoff, Peers } from '../peers.js'
import { Batches } from './batches.js'
import type { Database } from './database.js'

const REPORT_EVERY_MS = 10 * SECOND
/** An appliance that has been silent for this long has left, and its address may be anyone's. */
const GONE_AFTER = `interval '10 minutes'`

const HANDOFF = /^(\S+) (\S+) (\d+) (script|loader|none)$/

export class PostgresPeers implements Peers {
  addresses: ReadonlySet<Ipv4> = new Set()
  private readonly id = randomUUID()
  private readonly own = new Set<Ipv4>()
  private reportAt = 0
  private readonly refreshes = new Batches<undefined, unknown>(() => this.readAddresses().then(() => []))
  private readonly handoffs: Batches<string, unknown>

  constructor(private readonly database: Database) {
    this.handoffs = new Batches((payloads) =>
      database.write({ commit: 'lazy' }, (sql) =>
        sql(`SELECT pg_notify('zygote_handoffs', payload) FROM unnest($1::text[]) payload`, [payloads]),
      ),
    )
    database.watch
      .on('zygote_appliances', () => void this.refresh())
      .on('healthy', () => void (performance.now() >= this.reportAt && this.report(false)))
  }

  join(address: Ipv4): Promise<void> {
    this.own.add(address)
    return this.report(true)
  }

  async includes(address: Ipv4): Promise<boolean> {
    if (!this.addresses.has(address)) await this.refresh()
    return this.addresses.has(address)
  }

  shareHandoff({ mac, xid, gave }: Handoff): void {
    // If it is lost, the machine is given the loader once more.
    this.handoffs.add(`${this.id} ${mac} ${xid} ${gave}`).catch(() => undefined)
  }

  onHandoff(listener: (handoff: Handoff) => void): void {
    this.database.watch.on('zygote_handoffs', (payload) => {
      const [, sender, spelled = '', xid, gave] = HANDOFF.exec(payload) ?? []
      const mac = parseMac(spelled)
      if (mac && sender !== this.id) listener({ mac, xid: Number(xid), gave: gave as Handoff['gave'] })
    })
  }

  onHealthy(listener: () => void): void {
    this.database.watch.on('healthy', listener)
  }

  private async report(isNews: boolean): Promise<void> {
    this.reportAt = performance.now() + REPORT_EVERY_MS
    try {
      await this.database.write({ commit: 'lazy' }, async (sql) => {
        await sql(
          `INSERT INTO zygote.appliances SELECT unnest($1::bigint[]), now()
           ON CONFLICT (address) DO UPDATE SET seen = excluded.seen`,
          [[...this.own]],
        )
        if (isNews) await sql('NOTIFY zygote_appliances')
      })
      await this.refresh()
    } catch {
      this.reportAt = 0
    }
  }

  private async refresh(): Promise<void> {
    await this.refreshes.add(undefined).catch(() => undefined)
  }

  private async readAddresses(): Promise<void> {
    const rows = await this.database.read<{ address: string }>(
      `SELECT address FROM zygote.appliances WHERE seen > now() - ${GONE_AFTER}`,
    )
    this.addresses = new Set(rows.map(({ address }) => ipv4(Number(address))))
  }
}
