import { ZygoteError } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import type { Clock } from '../base/time.js'
import { ANY, formatIpv4, formatSubnet, inSubnet, overlaps, type Cidr, type Ipv4 } from '../net/ipv4.js'
import type { Link } from '../net/link.js'
import { udpProbe } from '../net/probes.js'
import type { Mode, NetworkSettings } from '../site/networks.js'
import type { CurrentSite } from '../site/site.js'
import type { Store } from '../store/store.js'
import { addressOption, OPTION, type Message } from './message.js'
import { rangeFor, type Network } from './network.js'
import { Pool } from './pool.js'
import { readRelayOptions, RELAY, relayAddress, relayOn } from './relay.js'

export interface NetworksOptions {
  readonly site: CurrentSite
  readonly store: Pick<Store, 'peers' | 'freeAddresses'>
  readonly log: Logger
  readonly clock: Clock
}

/** Every subnet that is served, and which one a request belongs to. */
export class Networks {
  readonly all: Network[] = []
  private readonly ownAddresses = new Set<Ipv4>()

  constructor(private readonly deps: NetworksOptions) {}

  /** Without `link`, a subnet behind a relay. */
  add(initial: NetworkSettings, subnet: Cidr, link?: Link): Network {
    const { site, store, clock, log } = this.deps
    const name = link?.name ?? formatSubnet(subnet)
    const clash = this.all.find((other) => overlaps(other.subnet, subnet))
    if (clash) {
      throw new ZygoteError(
        `${name} and ${clash.name} are both on ${formatSubnet(subnet)}, so give each its own subnet, or bridge them and serve the bridge.`,
      )
    }
    for (const { address } of link?.addresses ?? []) this.ownAddresses.add(address)
    const isSame = (other: NetworkSettings): boolean =>
      link
        ? other.interface === name
        : other.interface === undefined && other.subnet !== undefined && formatSubnet(other.subnet) === name
    const settings = (): NetworkSettings => site().networks.find(isSame) ?? initial
    const isExcluded = (ip: Ipv4): boolean => {
      const { router, dns } = settings()
      return (
        this.ownAddresses.has(ip) ||
        store.peers.addresses.has(ip) ||
        ip === router ||
        ip === network.lastRelay ||
        dns?.includes(ip) === true ||
        site().hosts.reserving(ip) !== undefined
      )
    }
    const onInUse = (ip: Ipv4, user: string): void =>
      log.warn({}, `${name}: ${formatIpv4(ip)} is in the pool but in use by ${user}, so it is not offered`)
    const pool = new Pool({ range: rangeFor(initial, subnet, name), store, clock, isExcluded, onInUse })
    const network: Network = {
      name,
      subnet,
      relayed: !link,
      settings,
      pool,
      isOwn: (ip) => this.ownAddresses.has(ip),
    }
    this.all.push(network)
    return network
  }

  async addRelayed(settings: NetworkSettings): Promise<void> {
    const network = settings.subnet && this.add(settings, settings.subnet)
    if (network && relayedMode(network) === 'full')
      await network.pool.start(settings.probe ? (onSeen) => udpProbe(ANY, onSeen) : undefined)
  }

  remove(network: Network): void {
    network.pool.stop()
    this.all.splice(this.all.indexOf(network), 1)
  }

  close(): void {
    for (const network of [...this.all]) this.remove(network)
  }

  /** The network of a request that arrived on the link of `local`, or why it has none. */
  select(message: Message, local: Network, unicast: boolean): Network | string {
    const { giaddr, ciaddr } = message
    const find = (ip: Ipv4): Network | undefined =>
      this.all.find((network) => (network.relayed || network === local) && inSubnet(network.subnet, ip))
    // A client behind a relay renews, and asks port 4011, straight from its own address.
    if (giaddr === ANY) return (unicast && ciaddr !== ANY ? find(ciaddr) : undefined) ?? local

    const relay = readRelayOptions(message)
    const selector =
      relayAddress(relay, RELAY.linkSelection) ?? addressOption(message, OPTION.subnetSelection) ?? giaddr
    const network = find(selector)
    if (network?.relayed) network.lastRelay = relayOn(network.subnet, message, relay) ?? network.lastRelay
    return (
      network ??
      `the relay ${formatIpv4(giaddr)} asks for the subnet of ${formatIpv4(selector)}; add it to "networks" in config/zygote.yml`
    )
  }
}

/** A relay sends us requests only if someone set it up to, so there is no other server to look for. */
export function relayedMode(network: Network): Exclude<Mode, 'auto'> {
  const { mode } = network.settings()
  return mode === 'auto' ? 'full' : mode
}
