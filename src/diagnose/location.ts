import type { Network } from '../dhcp/network.js'
import type { Found } from '../machines/look-up.js'
import { inSubnet } from '../net/ipv4.js'
import { serverUrl } from '../site/server-url.js'
import type { InspectedLink, InspectedServer } from './subject.js'

/** Where a machine's requests would arrive. */
export interface Location {
  /** Undefined if no interface is being served. */
  readonly serving: InspectedLink['serving']
  readonly network: Network | undefined
  /** Nothing says which of several networks it is on. */
  readonly guessed: boolean
  readonly url: string
}

export function locate({ core, links, networks, http }: InspectedServer, found?: Found): Location {
  const holding = [found?.machine?.ip, found?.host?.ip].flatMap((ip) =>
    networks.all.filter(({ subnet }) => ip !== undefined && inSubnet(subnet, ip)),
  )
  const link =
    links.find(({ serving }) => serving && serving.network === holding[0]) ??
    links.find(({ serving }) => serving?.dhcp) ??
    links.find(({ serving }) => serving)
  const serving = link?.serving
  return {
    serving,
    network: holding[0] ?? serving?.network,
    guessed: holding.length === 0 && networks.all.length > 1,
    url: serving
      ? link.urls(serving.link.cidr.address).url
      : serverUrl(core.site().settings.http, '127.0.0.1', http.port),
  }
}
