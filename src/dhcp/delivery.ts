import { ANY, BROADCAST, type Ipv4 } from '../net/ipv4.js'
import { SHORTEST } from './codec.js'
import { BROADCAST_FLAG, OPTION, PORT, TYPE, typeOf, type Message } from './message.js'

export interface Peer {
  readonly ip: Ipv4
  readonly port: number
}

/** RFC 2131, section 4.1. `source` is given for a request to port 4011, and for a relay that asks for it (RFC 8357). */
export function destinationOf(request: Message, reply: Message, relayed: boolean, source?: Peer): Peer {
  if (request.giaddr !== ANY) return { ip: request.giaddr, port: source?.port ?? PORT.server }
  if (source) return { ip: source.ip || BROADCAST, port: source.port }
  // A refusal is broadcast, except to a client on another subnet, which no broadcast of ours reaches.
  const unicast = request.ciaddr !== ANY && (typeOf(reply) !== TYPE.nak || relayed)
  return { ip: unicast ? request.ciaddr : BROADCAST, port: PORT.client }
}

/** Whether a reply that IP could only broadcast should go to the client's MAC and new address instead. */
export function wantsUnicast(request: Message, reply: Message): boolean {
  return (request.flags & BROADCAST_FLAG) === 0 && reply.yiaddr !== ANY && !request.hardware
}

const IP_AND_UDP_HEADERS = 28
const EVERY_CLIENT_TAKES = 576

/** The longest reply that a client takes and that needs no fragments. */
export function sizeLimit({ options }: Message, mtu: number): number {
  const stated = options.get(OPTION.maxSize)
  // RFC 1534, section 2.
  if (!stated && !options.has(OPTION.type)) return SHORTEST
  const wanted = stated?.length === 2 ? stated.readUInt16BE(0) : 0
  return Math.max(EVERY_CLIENT_TAKES, Math.min(wanted, mtu)) - IP_AND_UDP_HEADERS
}
