import { LRUCache } from 'lru-cache'
import { MINUTE } from '../base/time.js'
import { canBatch, SLOT_BYTES, Slots, SLOTS } from '../net/batched-datagrams.js'
import type { Ipv4 } from '../net/ipv4.js'
import type { Libc } from '../net/libc.js'
import type { Link } from '../net/link.js'
import { readMac, writeMac, type Mac } from '../net/mac.js'
import { openPacketSocket, type PacketSocket } from '../net/packet-socket.js'
import { widenBuffers } from '../net/udp.js'
import { PORT } from './message.js'

const ETH_P_IP = 0x0800
const UDP = 17

/** In a frame whose IP header has no options. */
const AT = {
  source: 6,
  type: 12,
  ip: 14,
  ipLength: 16,
  ttl: 22,
  protocol: 23,
  ipChecksum: 24,
  from: 26,
  to: 30,
  udp: 34,
  port: 36,
  udpLength: 38,
  udpChecksum: 40,
  dhcp: 42,
  giaddr: 66,
  chaddr: 70,
} as const

/** Classic BPF: requests that no relay forwarded, in a frame that is not from the MAC which they name. */
const FROM_ANOTHER_MAC = [
  [0x30, 0, 0, AT.protocol],
  [0x15, 0, 13, UDP],
  [0x28, 0, 0, AT.port],
  [0x15, 0, 11, PORT.server],
  [0x20, 0, 0, AT.giaddr],
  [0x15, 0, 9, 0],
  [0x20, 0, 0, AT.source],
  [0x07, 0, 0, 0],
  [0x20, 0, 0, AT.chaddr],
  [0x1d, 0, 4, 0],
  [0x28, 0, 0, AT.source + 4],
  [0x07, 0, 0, 0],
  [0x28, 0, 0, AT.chaddr + 4],
  [0x1d, 1, 0, 0],
  [0x06, 0, 0, AT.chaddr + 6],
  [0x06, 0, 0, 0],
] as const

/**
 * Sends replies to clients that have no address yet, and so cannot answer ARP (RFC 2131, section 4.1).
 * A Wi-Fi bridge sends its clients' frames from its own MAC, and they may never get one that is sent
 * to theirs, so those get a broadcast as well.
 */
export class Unicaster {
  private readonly slots: Slots
  private readonly bridged = new LRUCache<Mac, true>({ max: 4096, ttl: MINUTE })
  private waiting = 0
  private closed = false

  /** Undefined without koffi, CAP_NET_RAW, Ethernet or 64 bits. The RFC then allows a broadcast. */
  static open(link: Link, broadcast: (reply: Buffer) => void): Unicaster | undefined {
    const { libc, name } = link
    if (!libc || !link.mac || !canBatch()) return undefined
    const prepare = (fd: number): void => {
      libc.setFilter(fd, FROM_ANOTHER_MAC)
      widenBuffers(libc, fd)
    }
    const socket = openPacketSocket({ libc, name, protocol: ETH_P_IP, prepare })
    return socket && new Unicaster(libc, socket, link.cidr.address, broadcast)
  }

  private constructor(
    libc: Libc,
    private readonly socket: PacketSocket,
    private readonly from: Ipv4,
    private readonly broadcast: (reply: Buffer) => void,
  ) {
    this.slots = new Slots(libc, false)
  }

  /** False if the reply is too long to go this way. */
  send(reply: Buffer, mac: Mac, ip: Ipv4): boolean {
    if (AT.dhcp + reply.length >= SLOT_BYTES) return false
    if (this.waiting === 0) setImmediate(this.flush)
    const { memory } = this.slots
    const at = this.slots.fill(this.waiting, AT.dhcp + reply.length)
    const udpLength = AT.dhcp - AT.udp + reply.length
    memory.fill(0, at, at + AT.dhcp + reply.length + 1).set(reply, at + AT.dhcp)
    writeMac(mac, memory, at)
    memory.writeUInt16BE(ETH_P_IP, at + AT.type)
    memory[at + AT.ip] = 0x45
    memory.writeUInt16BE(AT.udp - AT.ip + udpLength, at + AT.ipLength)
    memory[at + AT.ttl] = 64
    memory[at + AT.protocol] = UDP
    memory.writeUInt32BE(this.from, at + AT.from)
    memory.writeUInt32BE(ip, at + AT.to)
    memory.writeUInt16BE(checksum(memory, at + AT.ip, at + AT.udp, 0), at + AT.ipChecksum)
    memory.writeUInt16BE(PORT.server, at + AT.udp)
    memory.writeUInt16BE(PORT.client, at + AT.port)
    memory.writeUInt16BE(udpLength, at + AT.udpLength)
    const sum = checksum(memory, at + AT.from, at + AT.udp + udpLength, UDP + udpLength)
    memory.writeUInt16BE(sum || 0xffff, at + AT.udpChecksum)
    if (++this.waiting === SLOTS) this.flush()
    return true
  }

  close(): void {
    this.flush()
    this.closed = true
    this.socket.close()
  }

  private readonly hear = (frame: Buffer): void => void this.bridged.set(readMac(frame, AT.chaddr), true)

  private readonly flush = (): void => {
    const { slots, socket, waiting, bridged } = this
    const { memory } = slots
    this.waiting = 0
    if (waiting === 0 || this.closed) return
    const own = socket.ownMac()
    for (let slot = 0; slot < waiting; slot++) memory.set(own, slots.start(slot) + AT.source)
    socket.sendMany(memory, waiting)
    socket.drain(this.hear)
    for (let slot = 0; slot < waiting && bridged.size > 0; slot++) {
      const at = slots.start(slot)
      const end = at + AT.udp + memory.readUInt16BE(at + AT.udpLength)
      if (bridged.has(readMac(memory, at))) this.broadcast(Buffer.from(memory.subarray(at + AT.dhcp, end)))
    }
  }
}

/** RFC 1071. An odd length must be followed by a zero. */
function checksum(bytes: Buffer, start: number, end: number, initial: number): number {
  let sum = initial
  for (let at = start; at < end; at += 2) sum += ((bytes[at] as number) << 8) | (bytes[at + 1] as number)
  while (sum > 0xffff) sum = (sum & 0xffff) + (sum >>> 16)
  return ~sum & 0xffff
}
