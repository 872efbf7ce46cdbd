import { ZygoteError } from '../base/errors.js'
import { formatSubnet, ipv4, rangeSize, span, type Cidr, type Ipv4, type Range } from '../net/ipv4.js'
import type { Link } from '../net/link.js'
import { rangeMistake, type NetworkSettings } from '../site/networks.js'
import { formatPlace } from '../site/problems.js'
import type { Pool } from './pool.js'

/** A subnet that is being served: a link's own, or one behind a relay. */
export interface Network {
  /** The interface, or the relayed subnet. */
  readonly name: string
  readonly subnet: Cidr
  readonly relayed: boolean
  /** As they are now; lease time, router, DNS and options follow edits. */
  settings(): NetworkSettings
  readonly pool: Pool
  isOwn(ip: Ipv4): boolean
  /** The relay that last forwarded a request, which is the router unless one is set. Renewals do not pass through it. */
  lastRelay?: Ipv4 | undefined
}

/** One request's surroundings. */
export interface NetworkContext {
  readonly network: Network
  readonly link: Link
  /** The base URL for machines on this link, and the same with a literal address. */
  readonly url: string
  readonly literalUrl: string
  /** Where we receive syslog, if we do. */
  readonly logServer?: Ipv4 | undefined
  readonly offered?: Offered | undefined
}

/** What else we serve at the link's address, as of now. */
export interface Offered {
  readonly dns: boolean
  readonly ntp: boolean
  /** Where we route the link's traffic to, if we do. */
  readonly uplink: string | undefined
}

/** How machines on a link reach us. */
export type Endpoints = Omit<NetworkContext, 'network' | 'link'>

/** Leaves the low addresses, and the last few of a large subnet, to routers and fixed hosts: .100 to .250 of a /24. */
export function deriveRange(subnet: Cidr): Range {
  const whole = span(subnet)
  const size = rangeSize(whole)
  const [below, above] = size >= 256 ? [100, 5] : [Math.max(1, Math.floor(size / 4)), 1]
  return { first: ipv4(whole.first + below), last: ipv4(whole.last - above) }
}

export function rangeFor({ range, place, mode }: NetworkSettings, subnet: Cidr, name: string): Range {
  const mistake = range && rangeMistake(range, subnet)
  if (mistake) throw new ZygoteError(`${place ? formatPlace(place) : name}: ${mistake}`, 'invalid')
  if (subnet.prefix > 30 && mode === 'full') {
    throw new ZygoteError(
      `${name} is on ${formatSubnet(subnet)}, which has no address to lease, so give it a wider subnet with --address.`,
    )
  }
  return range ?? deriveRange(subnet)
}
