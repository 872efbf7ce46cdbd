import type { Link } from './link.js'
import { macBytes, readMac, type Mac } from './mac.js'
import { openPacketSocket } from './packet-socket.js'

// IPv6 router discovery (RFC 4861) in whole Ethernet frames. The kernel's ICMPv6 socket would not do:
// it cannot send while IPv6 is off, nor in the seconds after a carrier comes up, which is when a
// machine on a bench boots.

const ETH_P_IPV6 = 0x86dd
const ICMPV6 = 58
const SOLICITATION = 133
const ADVERTISEMENT = 134
const AT = {
  sourceMac: 6,
  type: 12,
  ip: 14,
  length: 18,
  nextHeader: 20,
  hopLimit: 21,
  source: 22,
  destination: 38,
  icmp: 54,
} as const

const ALL_ROUTERS = {
  mac: '33:33:00:00:00:02' as Mac,
  ip: Buffer.from('ff020000000000000000000000000002', 'hex'),
}
const SOL_PACKET = 263
const PACKET_ADD_MEMBERSHIP = 1

export interface Neighbour {
  readonly mac: Mac
  readonly ip: Buffer
}

export type NeighbourMessage = { readonly kind: 'solicitation' | 'router'; readonly from: Neighbour }

/** Undefined for anything else, and for an advertisement that offers nothing, as our own does. */
export function readFrame(frame: Buffer): NeighbourMessage | undefined {
  if (frame.length < AT.icmp + 8 || frame[AT.nextHeader] !== ICMPV6 || frame[AT.hopLimit] !== 255)
    return undefined
  const from = {
    mac: readMac(frame, AT.sourceMac),
    ip: Buffer.from(frame.subarray(AT.source, AT.destination)),
  }
  // One from the unspecified address could be answered only by multicast.
  if (frame[AT.icmp] === SOLICITATION) return from.ip[0] === 0xfe ? { kind: 'solicitation', from } : undefined
  const isEmpty = frame.readUInt16BE(AT.length) === 16 && frame.readUIntBE(AT.icmp + 5, 3) === 0
  return frame[AT.icmp] === ADVERTISEMENT && !isEmpty ? { kind: 'router', from } : undefined
}

/** RFC 4291, appendix A. */
function linkLocal(mac: Buffer): Buffer {
  return Buffer.of(
    0xfe,
    0x80,
    0,
    0,
    0,
    0,
    0,
    0,
    mac.readUInt8(0) ^ 2,
    ...mac.subarray(1, 3),
    0xff,
    0xfe,
    ...mac.subarray(3),
  )
}

function buildFrame(
  own: Buffer,
  source: Buffer | undefined,
  to: Neighbour,
  type: number,
  length: number,
): Buffer {
  const frame = Buffer.alloc(AT.icmp + length)
  frame.set(macBytes(to.mac))
  frame.set(own, AT.sourceMac)
  frame.writeUInt16BE(ETH_P_IPV6, AT.type)
  frame[AT.ip] = 0x60
  frame.writeUInt16BE(length, AT.length)
  frame[AT.nextHeader] = ICMPV6
  frame[AT.hopLimit] = 255
  if (source) frame.set(source, AT.source)
  frame.set(to.ip, AT.destination)
  frame[AT.icmp] = type
  let sum = length + ICMPV6
  for (let at = AT.source; at < frame.length; at += 2) sum += frame.readUInt16BE(at)
  while (sum > 0xffff) sum = (sum & 0xffff) + (sum >>> 16)
  frame.writeUInt16BE(~sum & 0xffff, AT.icmp + 2)
  return frame
}

/** Classic BPF that passes only these two messages, so that other traffic cannot crowd them out. */
const FILTER: readonly (readonly [code: number, ifTrue: number, ifFalse: number, value: number])[] = [
  [0x30, 0, 0, AT.nextHeader],
  [0x15, 0, 4, ICMPV6],
  [0x30, 0, 0, AT.icmp],
  [0x15, 1, 0, SOLICITATION],
  [0x15, 0, 1, ADVERTISEMENT],
  [0x06, 0, 0, 1514],
  [0x06, 0, 0, 0],
]

export interface RouterDiscovery {
  /** Asks real routers to show themselves. */
  solicit(): void
  /** Sends an advertisement with router lifetime 0, no flags and no options. It configures nothing. */
  advertiseNothing(to: Neighbour): void
  drain(each: (heard: NeighbourMessage) => void): void
  close(): void
}

/** Undefined without koffi or CAP_NET_RAW. */
export function openRouterDiscovery({ libc, name, mac }: Link): RouterDiscovery | undefined {
  if (!libc || !mac) return undefined
  const prepare = (fd: number, index: number): void => {
    libc.setFilter(fd, FILTER)
    // struct packet_mreq: without it the adapter drops what is sent to all routers.
    const membership = Buffer.concat(
      [
        new Uint8Array(Int32Array.of(index).buffer),
        new Uint8Array(Uint16Array.of(0, 6).buffer),
        macBytes(ALL_ROUTERS.mac),
      ],
      16,
    )
    libc.setOption(fd, SOL_PACKET, PACKET_ADD_MEMBERSHIP, membership)
  }
  const socket = openPacketSocket({ libc, name, protocol: ETH_P_IPV6, prepare })
  if (!socket) return undefined
  return {
    // From the unspecified address, which routers answer by multicast: our own may not exist.
    solicit: () =>
      socket.send(buildFrame(socket.ownMac(), undefined, ALL_ROUTERS, SOLICITATION, 8), ALL_ROUTERS.mac),
    advertiseNothing: (to) =>
      socket.send(buildFrame(socket.ownMac(), linkLocal(socket.ownMac()), to, ADVERTISEMENT, 16), to.mac),
    drain: (each) =>
      socket.drain((frame) => {
        const heard = readFrame(frame)
        if (heard) each(heard)
      }),
    close: () => socket.close(),
  }
}
