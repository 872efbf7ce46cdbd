import type { Ipv4 } from '../net/ipv4.js'
import type { Mac } from '../net/mac.js'
import type { Lease } from './records.js'

/** What an appliance last told a machine's firmware to fetch. */
export interface SharedHandoff {
  readonly mac: Mac
  readonly xid: number
  readonly gave: 'script' | 'loader' | 'none'
}

/** What appliances need of each other beyond their shared records. They talk only to the store. */
export interface Peers {
  /** Where its appliances answer DHCP, as last heard. */
  readonly addresses: ReadonlySet<Ipv4>
  /** Makes it known that this appliance answers DHCP at an address. Never rejects: it catches up later. */
  join(address: Ipv4): Promise<void>
  /** As `addresses`, but makes sure before it says no, if the store can be asked. Never rejects. */
  includes(address: Ipv4): Promise<boolean>

  /**
   * As `claimAddress` for an offer, unless the client already holds an address that is `usable`.
   * Returns the one that it then holds, if any.
   */
  offerOnce(lease: Lease, now: number, usable: (ip: Ipv4) => boolean): Promise<Ipv4 | undefined>

  /** Reaches the other appliances that are connected now, and is not stored. */
  shareHandoff(handoff: SharedHandoff): void
  onHandoff(listener: (handoff: SharedHandoff) => void): void

  /** Calls `listener` as soon as the store is back, and every second while it answers. */
  onHealthy(listener: () => void): void
}
