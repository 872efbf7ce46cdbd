import { ipv4, type Ipv4, type Range } from '../../net/ipv4.js'
import type { Mac } from '../../net/mac.js'
import { Batches } from './batches.js'
import type { Sql } from './connections.js'
import type { Database } from './database.js'
import { LEASES, put, select } from './rows.js'
import { isHeld, type Lease } from '../records.js'
import { mayClaim, supersedes, type FreeAddressQuery } from '../store.js'
import { Tables } from '../tables.js'

export interface Claim {
  readonly lease: Lease
  readonly now: number
  /** If the client holds an address that passes, that is the answer, and nothing is written. */
  readonly usable?: (ip: Ipv4) => boolean
}

type Lookup = Partial<Pick<Lease, 'ip' | 'mac'>>

const GAPS_PER_PAGE = 256

/** The leases at these addresses or of these MACs, indexed. */
async function load(sql: Sql, lookups: readonly Lookup[]): Promise<Tables> {
  const tables = new Tables()
  const values = [lookups.flatMap(({ ip }) => ip ?? []), lookups.flatMap(({ mac }) => mac ?? [])]
  for (const lease of await select(sql, LEASES, 'WHERE ip = ANY ($1) OR mac = ANY ($2) ORDER BY ip', values))
    tables.leases.put(lease)
  return tables
}

export class PostgresLeases {
  private readonly lookups: Batches<Lookup, Tables>
  private readonly claims = new Batches((claims: Claim[]) => this.settle(claims))
  /** By range: where the last search for a free address ended. */
  private readonly cursors = new Map<string, Ipv4>()

  constructor(private readonly database: Database) {
    this.lookups = new Batches(async (lookups) => {
      const tables = await load(database.read, lookups)
      return lookups.map(() => tables)
    })
  }

  async at(ip: Ipv4): Promise<Lease | undefined> {
    return (await this.lookups.add({ ip })).leases.get(ip)
  }

  async of(mac: Mac): Promise<Lease[]> {
    return (await this.lookups.add({ mac })).leasesByMac.find([mac])
  }

  /** Returns the address that the client then holds, if any. */
  claim(claim: Claim): Promise<Ipv4 | undefined> {
    return this.claims.add(claim)
  }

  async free(query: FreeAddressQuery): Promise<Ipv4[]> {
    const { range, count } = query
    const rangeKey = `${range.first}-${range.last}`
    if (query.afresh) this.cursors.delete(rangeKey)
    // Going on from where the last search ended keeps the cost flat as the pool fills.
    const start = this.cursors.get(rangeKey) ?? range.first
    const free = await this.neverLeased({ first: start, last: range.last }, count, query)
    if (start > range.first)
      free.push(
        ...(await this.neverLeased(
          { first: range.first, last: ipv4(start - 1) },
          count - free.length,
          query,
        )),
      )
    this.cursors.set(rangeKey, free.at(-1) ?? range.first)
    return [...new Set([...free, ...(await this.expired(count - free.length, query))])]
  }

  private async neverLeased(
    { first, last }: Range,
    count: number,
    { skip }: FreeAddressQuery,
  ): Promise<Ipv4[]> {
    const free: Ipv4[] = []
    for (let from: number = first; from <= last && free.length < count;) {
      const gaps = await this.database.read<{ low: number; high: number }>(
        `SELECT (ip + 1)::float8 AS low, (next - 1)::float8 AS high FROM (
           SELECT ip, lead(ip, 1, $2::bigint + 1) OVER (ORDER BY ip) AS next FROM (
             (SELECT $1::bigint - 1 AS ip ORDER BY 1)
             UNION ALL (SELECT ip FROM zygote.leases WHERE ip BETWEEN $1 AND $2 ORDER BY ip)) taken
         ) pairs WHERE next > ip + 1 ORDER BY ip LIMIT ${GAPS_PER_PAGE}`,
        [from, last],
      )
      for (const { low, high } of gaps)
        for (let ip = low; ip <= high && free.length < count; ip++) if (!skip(ipv4(ip))) free.push(ipv4(ip))
      from = (gaps[GAPS_PER_PAGE - 1]?.high ?? last) + 1
    }
    return free
  }

  private async expired(count: number, { range, now, skip }: FreeAddressQuery): Promise<Ipv4[]> {
    if (count <= 0) return []
    for (let limit = 4 * count; ; limit *= 4) {
      const rows = await this.database.read<{ address: number }>(
        `SELECT ip::float8 AS address FROM zygote.leases WHERE ip BETWEEN $1 AND $2 AND expires <= $3
         ORDER BY state = 'offered' DESC, expires, ip LIMIT $4`,
        [range.first, range.last, now, limit],
      )
      const free = rows.map(({ address }) => ipv4(address)).filter((ip) => !skip(ip))
      if (free.length >= count || rows.length < limit) return free.slice(0, count)
    }
  }

  /** With each address and client locked, claims are decided here by the rules that the embedded store uses. */
  private settle(claims: readonly Claim[]): Promise<(Ipv4 | undefined)[]> {
    const wanted = claims.map(({ lease }) => lease)
    const commit = wanted.every(({ state }) => state === 'offered') ? 'lazy' : 'durable'
    const lock = wanted.flatMap(({ ip, mac }) => [`lease ${ip}`, `lease ${mac}`])
    return this.database.write({ commit, lock }, async (sql) => {
      const { leases, leasesByMac } = await load(sql, wanted)
      const written: Lease[] = []
      const results = claims.map(({ lease, now, usable }) => {
        const held = usable && leasesByMac.find([lease.mac]).find((own) => isHeld(own, now) && usable(own.ip))
        if (held) return held.ip
        const current = leases.get(lease.ip)
        if (!mayClaim(current, lease, now)) return undefined
        if (supersedes(current, lease, now)) {
          leases.put(lease)
          written.push(lease)
        }
        return lease.ip
      })
      await put(sql, LEASES, written)
      return results
    })
  }
}
