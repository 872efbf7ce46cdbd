import { ANY, BROADCAST, type Ipv4 } from '../net/ipv4.js'
import { OPTION, PORT, TYPE, typeOf, type Message } from './message.js'

export interface Peer {
  readonly ip: Ipv4
  readonly port: number
}

/** RFC 2131, section 4.1. `source` is given for a request to port 4011. */
export function destinationOf(request: Message, reply: Message, relayed: boolean, source?: Peer): Peer {
  if (request.giaddr !== ANY) return { ip: request.giaddr, port: PORT.server }
  if (source) return { ip: source.ip || BROADCAST, port: source.port }
  // A refusal is broadcast, except to a client on another subnet, which no broadcast of ours reaches.
  const unicast = request.ciaddr !== ANY && (typeOf(reply) !== TYPE.nak || relayed)
  // A client with no address cannot answer ARP, and 4.1 allows a broadcast in that case.
  return { ip: unicast ? request.ciaddr : BROADCAST, port: PORT.client }
}

const IP_AND_UDP_HEADERS = 28
const EVERY_CLIENT_TAKES = 576

/** The longest reply that a client takes and that needs no fragments. */
export function sizeLimit({ options }: Message, mtu: number): number {
  const stated = options.get(OPTION.maxSize)
  const wanted = stated?.length === 2 ? stated.readUInt16BE(0) : 0
  return Math.max(EVERY_CLIENT_TAKES, Math.min(wanted, mtu)) - IP_AND_UDP_HEADERS
}
