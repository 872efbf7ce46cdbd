import { closeSync } from 'node:fs'
import { endianness } from 'node:os'
import type { Ipv4 } from './ipv4.js'
import { AF, SO, SOL_SOCKET, type Libc } from './libc.js'
import type { Datagrams, OnDatagram } from './udp.js'

export const SLOTS = 64
/** Of struct mmsghdr, struct iovec and struct sockaddr_in, on 64-bit Linux. */
const SIZE = { header: 64, vector: 16, address: 16 } as const
const HEADER = { name: 0, nameLength: 8, vector: 16, vectorCount: 24, received: 56 } as const
const VECTORS = SLOTS * SIZE.header
const ADDRESSES = VECTORS + SLOTS * SIZE.vector
const DATA = ADDRESSES + SLOTS * SIZE.address

/** An Ethernet frame's worth. No request is longer; a longer TFTP block is sent by itself. */
export const SLOT_BYTES = 1536
const MOST_WAITING = 16_384

/** Whether the C structures are laid out as `Slots` takes them to be. */
export function canBatch(): boolean {
  return process.arch.endsWith('64') && endianness() === 'LE'
}

/** The memory that recvmmsg or sendmmsg works in. */
export class Slots {
  readonly memory = Buffer.alloc(DATA + SLOTS * SLOT_BYTES)

  /** A whole frame has its address in it, and needs none beside it. */
  constructor(libc: Libc, addressed: boolean = true) {
    const { memory } = this
    const point = (at: number, to: number): number =>
      memory.writeBigUInt64LE(libc.addressOf(memory) + BigInt(to), at)
    for (let slot = 0; slot < SLOTS; slot++) {
      const [header, vector, address] = [
        slot * SIZE.header,
        VECTORS + slot * SIZE.vector,
        ADDRESSES + slot * SIZE.address,
      ]
      if (addressed) {
        point(header + HEADER.name, address)
        memory.writeUInt32LE(SIZE.address, header + HEADER.nameLength)
      }
      point(header + HEADER.vector, vector)
      memory.writeUInt32LE(1, header + HEADER.vectorCount)
      point(vector, DATA + slot * SLOT_BYTES)
      memory.writeUInt32LE(SLOT_BYTES, vector + 8)
      memory.writeUInt16LE(AF.inet, address)
    }
  }

  read(slot: number, onDatagram: OnDatagram): void {
    const { memory } = this
    const [address, data] = [ADDRESSES + slot * SIZE.address, DATA + slot * SLOT_BYTES]
    const packet = Buffer.allocUnsafe(memory.readUInt32LE(slot * SIZE.header + HEADER.received))
    memory.copy(packet, 0, data, data + packet.length)
    onDatagram(packet, memory.readUInt32BE(address + 4) as Ipv4, memory.readUInt16BE(address + 2))
  }

  /** Where a slot's packet is in `memory`. */
  start(slot: number): number {
    return DATA + slot * SLOT_BYTES
  }

  /** Sets the length of a slot's packet, and returns where to write it. */
  fill(slot: number, length: number): number {
    this.memory.writeUInt32LE(length, VECTORS + slot * SIZE.vector + 8)
    return this.start(slot)
  }

  /** Returns the slot's address. */
  aim(slot: number, { ip, port }: Outgoing): number {
    const address = ADDRESSES + slot * SIZE.address
    this.memory.writeUInt16BE(port, address + 2)
    this.memory.writeUInt32BE(ip, address + 4)
    return address
  }

  write(slot: number, outgoing: Outgoing): void {
    this.aim(slot, outgoing)
    const { packet, header } = outgoing
    const start = this.fill(slot, packet.length + (header === undefined ? 0 : 4))
    const body = header === undefined ? start : this.memory.writeUInt32BE(header, start)
    this.memory.set(packet, body)
  }
}

interface Outgoing {
  readonly packet: Buffer
  readonly ip: Ipv4
  readonly port: number
  readonly header: number | undefined
}

export function withHeader(packet: Buffer, header: number | undefined): Buffer {
  if (header === undefined) return packet
  const whole = Buffer.allocUnsafe(4 + packet.length)
  whole.set(packet, whole.writeUInt32BE(header))
  return whole
}

/** Receives and sends up to 64 packets in one system call. Node's own socket spends more on a packet than our answer to it takes. */
export class BatchedDatagrams implements Datagrams {
  readonly port: number
  private readonly incoming: Slots
  private readonly outgoing: Slots
  private readonly stopWatching: () => void
  private readonly waiting: Outgoing[] = []
  private flushing = false
  private closed = false

  constructor(
    private readonly libc: Libc,
    private readonly fd: number,
    onDatagram: OnDatagram,
  ) {
    libc.setOption(fd, SOL_SOCKET, SO.broadcast, 1)
    const own = Buffer.alloc(SIZE.address)
    libc.name(fd, own)
    this.port = own.readUInt16BE(2)
    this.incoming = new Slots(libc)
    this.outgoing = new Slots(libc)
    this.stopWatching = libc.watch(fd, 'readable', () => {
      const count = libc.receiveMany(fd, this.incoming.memory, SLOTS)
      for (let slot = 0; slot < count && !this.closed; slot++) this.incoming.read(slot, onDatagram)
    })
  }

  send(packet: Buffer, ip: Ipv4, port: number, header?: number): void {
    if (this.closed || this.waiting.length >= MOST_WAITING) return
    this.waiting.push({ packet, ip, port, header })
    if (!this.flushing) setImmediate(this.flush)
    this.flushing = true
  }

  close(): void {
    this.flush()
    this.closed = true
    this.stopWatching()
    closeSync(this.fd)
  }

  private readonly flush = (): void => {
    this.flushing = false
    let done = 0
    while (!this.closed && done < this.waiting.length) {
      const sent = this.sendFrom(done)
      if (sent < 0 && this.libc.wouldBlock()) {
        // The link is slower than we are.
        this.flushing = true
        setTimeout(this.flush, 1)
        break
      }
      done += Math.max(sent, 1)
    }
    this.waiting.splice(0, done)
  }

  /** Returns how many went, or -1 if the first did not. */
  private sendFrom(start: number): number {
    const { libc, fd, outgoing, waiting } = this
    let count = 0
    for (
      let next;
      count < SLOTS && (next = waiting[start + count]) && next.packet.length + 4 <= SLOT_BYTES;
      count++
    )
      outgoing.write(count, next)
    if (count > 0) return libc.sendMany(fd, outgoing.memory, count)
    const large = waiting[start] as Outgoing
    const address = outgoing.aim(0, large)
    return libc.send(
      fd,
      withHeader(large.packet, large.header),
      outgoing.memory.subarray(address, address + SIZE.address),
    )
      ? 1
      : -1
  }
}
