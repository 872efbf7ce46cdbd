import type { Ipv4 } from '../net/ipv4.js'
import type { Mac } from '../net/mac.js'

/** What an appliance last told a machine's firmware to fetch. */
export interface Handoff {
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

  /** Reaches the other appliances that are connected now, and is not stored. */
  shareHandoff(handoff: Handoff): void
  onHandoff(listener: (handoff: Handoff) => void): void

  /** Calls `listener` as soon as the store is back, and every second while it answers. */
  onHealthy(listener: () => void): void
}

/** The peers of an appliance whose store cannot be shared. */
export const NO_PEERS: Peers = {
  addresses: new Set(),
  join: () => Promise.resolve(),
  includes: () => Promise.resolve(false),
  shareHandoff: () => undefined,
  onHandoff: () => undefined,
  onHealthy: () => undefined,
}
