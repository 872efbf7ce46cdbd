import { HOUR, MINUTE, type Clock } from '../base/time.js'
import { describeSource, type Assignment } from '../machines/assignment.js'
import { formatIpv4, formatRange, formatSubnet, inSubnet, isHostOf, type Ipv4 } from '../net/ipv4.js'
import { isHeld, type Lease } from '../store/records.js'
import { mayClaim, type Store } from '../store/store.js'
import type { Client } from './client.js'
import type { Network } from './network.js'

const OFFER_HELD_MS = MINUTE
const QUARANTINE_MS = HOUR

/** One client on one network. */
export interface LeaseQuery {
  readonly client: Client
  readonly network: Network
  readonly assignment: Assignment
}

export type Offer =
  | { readonly kind: 'offer'; readonly ip: Ipv4; readonly note: string | undefined }
  | { readonly kind: 'full'; readonly reason: string }

export type RequestResult =
  | { readonly kind: 'ack'; readonly renewal: boolean }
  | { readonly kind: 'nak' | 'silence'; readonly reason: string }

/** RFC 2131, section 4.3.2: how a client came to send its REQUEST. */
export type RequestState = 'selecting' | 'rebooting' | 'extending'

export type LeaseStore = Pick<
  Store,
  'leaseAt' | 'leasesOf' | 'claimAddress' | 'offerAddress' | 'withdrawOffer'
>

/** Which address a client gets and keeps. Leases are keyed on the MAC: option 61 changes with each stage of a boot. */
export class Leasing {
  constructor(
    private readonly store: LeaseStore,
    private readonly clock: Clock,
  ) {}

  offer(query: LeaseQuery, wish: Ipv4 | undefined): Promise<Offer> {
    const { lease } = query.network.settings()
    // Older Pis use the offer as a lease and never request it.
    const hold = query.client.firmware?.target === 'rpi' ? lease : Math.min(OFFER_HELD_MS, lease)
    const claim = (ip: Ipv4): Promise<boolean> => this.write(query.client, ip, 'offered', hold)
    return this.choose(query, claim, () => this.take(query, wish, hold))
  }

  /** What `offer` would give. Holds nothing. */
  peekOffer(query: LeaseQuery): Promise<Offer> {
    const isFree = (ip: Ipv4): Promise<boolean> => this.isFreeFor(query.client, ip)
    return this.choose(query, isFree, () => Promise.resolve(query.network.pool.peek()))
  }

  /** The reservation, else an address that the client has had, else the pool's next. */
  private async choose(
    query: LeaseQuery,
    claim: (ip: Ipv4) => Promise<boolean>,
    next: () => Promise<Ipv4 | undefined>,
  ): Promise<Offer> {
    const { client, network, assignment } = query
    const { pool } = network
    let note: string | undefined
    const reserved = reservationOf(query)
    if (reserved !== undefined && assignment.host) {
      const source = describeSource('host', assignment.host)
      if ((await claim(reserved)) || (await this.otherPortsLease(query, reserved)))
        return { kind: 'offer', ip: reserved, note: `reserved by ${source}` }
      note = `${formatIpv4(reserved)}, reserved by ${source}, is still leased to another machine or in quarantine`
    }
    for (const { ip, state } of await this.leasesOf(query)) {
      const usable =
        pool.contains(ip) && (state === 'bound' || pool.occupancy.userOf(ip, client.mac) === undefined)
      if (usable && (await claim(ip))) return { kind: 'offer', ip, note }
    }
    const ip = await next()
    if (ip !== undefined) return { kind: 'offer', ip, note }
    const squatted = pool.squatted > 0 ? `; other devices answer on ${pool.squatted} of its addresses` : ''
    return {
      kind: 'full',
      reason: `the pool ${formatRange(pool.range)} on ${network.name} is full${squatted}. Widen "range" or shorten "lease"`,
    }
  }

  /** An ACK is returned only once its lease is on disk. */
  async confirm(query: LeaseQuery, ip: Ipv4, state: RequestState, ms: number): Promise<RequestResult> {
    const { client, network } = query
    const refuse = (why: string, kind: 'nak' | 'silence' = 'nak'): RequestResult => ({
      kind,
      reason: `${formatIpv4(ip)} ${why}`,
    })
    if (!inSubnet(network.subnet, ip)) return refuse(`is not on ${formatSubnet(network.subnet)}`)
    const own = await this.leasesOf(query)
    const held = own.find((lease) => lease.ip === ip)
    const reserved = reservationOf(query)

    if (ip !== reserved) {
      if (!held && !(await this.isFreeFor(client, ip)))
        return refuse('is leased to another machine or in quarantine')
      if (reserved !== undefined && (await this.isFreeFor(client, reserved)))
        return refuse(`is not its reserved address, ${formatIpv4(reserved)}`)
      if (!held && state !== 'selecting') {
        if (own.length > 0) return refuse('is not the address that it was leased')
        // It may be another server's client, which RFC 2131 forbids us to disturb. One that is
        // extending an address from our own pool is ours, and we have lost its lease.
        if (state === 'rebooting' || !network.pool.contains(ip))
          return refuse('was not leased by this server', 'silence')
      }
      if (!network.pool.contains(ip)) return refuse('is outside the pool, or reserved for another machine')
      const user =
        held?.state === 'bound' || state === 'extending'
          ? undefined
          : network.pool.occupancy.userOf(ip, client.mac)
      if (user !== undefined) {
        network.pool.setAside(ip, user)
        if (held) await this.write(client, ip, 'released', 0)
        return refuse(`is in use by ${user}`)
      }
    }

    const now = this.clock()
    if (
      !(await this.write(client, ip, 'bound', ms)) &&
      !(ip === reserved && (await this.takeOver(query, ip, ms)))
    )
      return refuse('is leased to another machine or in quarantine')
    for (const other of own)
      if (other.ip !== ip && other.expires > now) await this.write(client, other.ip, 'released', 0)
    return { kind: 'ack', renewal: state === 'extending' && held?.state === 'bound' }
  }

  /** False if the address is not this client's to give up. */
  async giveUp(query: LeaseQuery, ip: Ipv4, how: 'released' | 'declined'): Promise<boolean> {
    if (!(await this.leasesOf(query)).some((lease) => lease.ip === ip)) return false
    const done = await this.write(query.client, ip, how, how === 'declined' ? QUARANTINE_MS : 0)
    if (how === 'released') query.network.pool.released(ip)
    return done
  }

  /** The client chose another server, so what we offered is free again. */
  async withdrawOffer(query: LeaseQuery): Promise<void> {
    for (const lease of await this.leasesOf(query))
      if (lease.state === 'offered' && (await this.store.withdrawOffer(lease, this.clock())))
        query.network.pool.released(lease.ip)
  }

  /** Latest first. */
  async leasesOf({ client, network }: Omit<LeaseQuery, 'assignment'>): Promise<Lease[]> {
    const leases = await this.store.leasesOf(client.mac)
    return leases
      .filter(({ ip, state }) => state !== 'declined' && inSubnet(network.subnet, ip))
      .sort((a, b) => b.expires - a.expires)
  }

  /** Appliances on one link hear a DISCOVER together. The first to hold an address decides for all. */
  private async take(
    { client: { mac, hostname }, network: { pool } }: LeaseQuery,
    wish: Ipv4 | undefined,
    hold: number,
  ): Promise<Ipv4 | undefined> {
    const usable = (ip: Ipv4): boolean => pool.contains(ip) && pool.occupancy.userOf(ip, mac) === undefined
    const offered = await pool.take(mac, wish, (ip) => {
      const now = this.clock()
      return this.store.offerAddress(
        { ip, mac, state: 'offered', expires: now + hold, hostname },
        now,
        usable,
      )
    })
    // The other appliance may have taken the pool's last address for this client.
    return (
      offered ??
      (await this.store.leasesOf(mac)).find((lease) => isHeld(lease, this.clock()) && usable(lease.ip))?.ip
    )
  }

  /** The lease that another of the host's ports has on its reserved address. */
  private async otherPortsLease({ assignment: { host } }: LeaseQuery, ip: Ipv4): Promise<Lease | undefined> {
    const lease = await this.store.leaseAt(ip)
    return lease && lease.state !== 'declined' && host?.mac.includes(lease.mac) ? lease : undefined
  }

  /** A reservation goes to the port that asked last: firmware never releases, and a system may use another port or a bond. */
  private async takeOver(query: LeaseQuery, ip: Ipv4, ms: number): Promise<boolean> {
    const [lease, now] = [await this.otherPortsLease(query, ip), this.clock()]
    if (!lease || !(await this.store.claimAddress({ ...lease, state: 'released', expires: now }, now)))
      return false
    return this.write(query.client, ip, 'bound', ms)
  }

  private async isFreeFor({ mac }: Client, ip: Ipv4): Promise<boolean> {
    return mayClaim(await this.store.leaseAt(ip), { ip, mac, state: 'offered', expires: 0 }, this.clock())
  }

  private write({ mac, hostname }: Client, ip: Ipv4, state: Lease['state'], ms: number): Promise<boolean> {
    const now = this.clock()
    return this.store.claimAddress({ ip, mac, state, expires: now + ms, hostname }, now)
  }
}

/** A host's address, if it is on this network and this is a port that the host lists. */
function reservationOf({ client, network, assignment: { host } }: LeaseQuery): Ipv4 | undefined {
  if (host?.ip === undefined || !isHostOf(network.subnet, host.ip) || network.isOwn(host.ip)) return undefined
  return host.mac.length === 0 || host.mac.includes(client.mac) ? host.ip : undefined
}
