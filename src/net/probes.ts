import { createSocket, type Socket } from 'node:dgram'
import { codeOf } from '../base/errors.js'
import { canBatch, Slots, SLOTS } from './batched-datagrams.js'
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
/** In an Ethernet frame. */
const ARP = { source: 6, type: 12, senderMac: 22, senderIp: 28, targetIp: 38, end: 42 } as const
const EVERYONE = 'ff:ff:ff:ff:ff:ff' as Mac

/** ARP, which no host firewall hides from. Undefined without koffi or CAP_NET_RAW. */
export function arpProbe(link: Link, onSeen: OnSeen): Probe | undefined {
  const { libc, mac } = link
  if (!libc || !mac) return undefined
  const socket = openPacketSocket({ libc, name: link.name, protocol: ETH_P_ARP })
  if (!socket) return undefined

  // An ordinary request from our own address. A client that is checking its new address would take
  // an RFC 5227 probe from 0.0.0.0 for a conflict.
  const request = Buffer.alloc(ARP.end).fill(0xff, 0, ARP.source)
  request.write('08060001080006040001', ARP.type, 'hex')
  request.writeUInt32BE(link.cidr.address, ARP.senderIp)
  const hear = (frame: Buffer): void => {
    if (frame.length >= ARP.end) onSeen(ipv4(frame.readUInt32BE(ARP.senderIp)), readMac(frame, ARP.senderMac))
  }
  const slots = canBatch() ? new Slots(libc, false) : undefined

  return {
    light: true,
    ask(addresses) {
      // Whoever hears this takes it as the MAC of our address, so it must not be stale.
      const own = socket.ownMac()
      for (const at of [ARP.source, ARP.senderMac]) request.set(own, at)
      for (let first = 0; first < addresses.length; first += SLOTS) {
        const some = addresses.slice(first, first + SLOTS)
        some.forEach((ip, slot) => {
          request.writeUInt32BE(ip, ARP.targetIp)
          if (slots) slots.memory.set(request, slots.fill(slot, ARP.end))
          else socket.send(request, EVERYONE)
        })
        if (slots) socket.sendMany(slots.memory, some.length)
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
