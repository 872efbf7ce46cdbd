import { ANY, ipv4, isHostOf, type Cidr, type Ipv4 } from '../net/ipv4.js'
import { readSubOptions } from '../net/tlv.js'
import { OPTION, type Message } from './message.js'

/** The sub-options of option 82: RFC 3046, 3527, 5107 and 8357. */
export const RELAY = {
  circuitId: 1,
  remoteId: 2,
  linkSelection: 5,
  serverOverride: 11,
  sourcePort: 19,
} as const

export type RelayOptions = ReadonlyMap<number, Buffer>

export function readRelayOptions({ options }: Message): RelayOptions | undefined {
  return options.has(OPTION.relayAgent) ? readSubOptions(options.get(OPTION.relayAgent)) : undefined
}

export function relayAddress(relay: RelayOptions | undefined, code: number): Ipv4 | undefined {
  const value = relay?.get(code)
  return value?.length === 4 ? ipv4(value.readUInt32BE(0)) : undefined
}

/** The address that a relay wants clients to take for the server's, so that renewals pass through it too. */
export function serverOverride(message: Message, relay: RelayOptions | undefined): Ipv4 | undefined {
  const named = message.giaddr === ANY ? undefined : relayAddress(relay, RELAY.serverOverride)
  return named === ANY ? undefined : named
}

/** The relay's own address on the clients' subnet. With link selection, `giaddr` is one that only the server can reach. */
export function relayOn(
  subnet: Cidr,
  { giaddr }: Message,
  relay: RelayOptions | undefined,
): Ipv4 | undefined {
  if (isHostOf(subnet, giaddr)) return giaddr
  // Link selection has the relay's address or the subnet's own, depending on the make.
  return [relayAddress(relay, RELAY.serverOverride), relayAddress(relay, RELAY.linkSelection)].find(
    (ip) => ip !== undefined && isHostOf(subnet, ip),
  )
}
