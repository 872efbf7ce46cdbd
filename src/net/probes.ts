import { createSocket, type Socket } from 'node:dgram'
import { codeOf } from '../base/errors.js'
import { formatIpv4, ipv4, type Ipv4 } from './ipv4.js'
import type { Link } from './link.js'
import { readMac, type Mac } from './mac.js'
import { openPacketSocket } from './packet-socket.js'

/** Told that something answers at an address. Only ARP learns who. */
export type OnSeen = (ip: Ipv4, mac: Mac | undefined) => void

/** A way to ask whether an address is in use. No call waits for an answer. */
export interface Probe {
  /** Asking is so light that it can be done again for every offer. */
  readonly light: boolean
  ask(addresses: readonly Ipv4[]): void
  /** Reports the answers that have arrived. */
  collect(): void
  close(): void
}

const ETH_P_ARP = 0x0806
const EVERYONE = 'ff:ff:ff:ff:ff:ff' as Mac

/** ARP, which no host firewall hides from. Undefined without koffi or CAP_NET_RAW. */
export function arpProbe(link: Link, onSeen: OnSeen): Probe | undefined {
  const { libc, mac } = link
  if (!libc || !mac) return undefined
  const socket = openPacketSocket({ libc, name: link.name, protocol: ETH_P_ARP })
  if (!socket) return undefined

  // An ordinary request from our own address. A client that is checking its new address would take
  // an RFC 5227 probe from 0.0.0.0 for a conflict.
  const request = Buffer.concat([Buffer.from('0001080006040001', 'hex'), Buffer.alloc(20)])
  request.writeUInt32BE(link.cidr.address, 14)
  const hear = (packet: Buffer): void => {
    if (packet.length >= request.length) onSeen(ipv4(packet.readUInt32BE(14)), readMac(packet, 8))
  }

  return {
    light: true,
    ask(addresses) {
      // Whoever hears this takes it as the MAC of our address, so it must not be stale.
      request.set(socket.ownMac(), 8)
      for (const ip of addresses) {
        request.writeUInt32BE(ip, 24)
        socket.send(request, EVERYONE)
      }
    },
    collect: () => socket.drain(hear),
    close: () => socket.close(),
  }
}

const DISCARD_PORT = 9
const MOST_SOCKETS = 256
const ANSWER_WAIT_MS = 1000

/** A datagram to a closed port, which a host answers with "port unreachable". Crosses routers; needs no privilege. */
export function udpProbe(from: Ipv4, onSeen: OnSeen): Probe {
  const open = new Map<Socket, NodeJS.Timeout>()
  const finish = (socket: Socket): void => {
    clearTimeout(open.get(socket))
    if (open.delete(socket)) socket.close()
  }
  const ask = (ip: Ipv4): void => {
    if (open.size >= MOST_SOCKETS) return
    const socket = createSocket('udp4')
    open.set(socket, setTimeout(finish, ANSWER_WAIT_MS, socket))
    socket.on('error', (error) => {
      if (codeOf(error) === 'ECONNREFUSED') onSeen(ip, undefined)
      finish(socket)
    })
    socket.on('connect', () => socket.send(''))
    socket.bind(0, formatIpv4(from), () => socket.connect(DISCARD_PORT, formatIpv4(ip)))
  }
  return {
    light: false,
    ask: (addresses) => addresses.forEach(ask),
    collect: () => undefined,
    close: () => [...open.keys()].forEach(finish),
  }
}
