import { closeSync } from 'node:fs'
import { AF, SOCK, socketAddress, type Libc } from './libc.js'
import { macBytes, type Mac } from './mac.js'

/** Sends and receives whole frames of one Ethernet protocol on one interface, below the kernel's IP stack. Never blocks. */
export interface PacketSocket {
  /** The interface's address at this moment. A bridge's or a bond's changes as ports come and go. */
  ownMac(): Buffer
  send(packet: Buffer, to: Mac): void
  /** Frames in an array of struct mmsghdr. Those that cannot be sent are lost. */
  sendMany(headers: Buffer, count: number): void
  /** Calls `each` for every packet that is waiting. The buffer is reused. */
  drain(each: (packet: Buffer) => void): void
  close(): void
}

export interface PacketSocketOptions {
  readonly libc: Libc
  readonly name: string
  readonly protocol: number
  readonly prepare?: (fd: number, index: number) => void
}

const MOST_PER_DRAIN = 4096

/** Undefined without CAP_NET_RAW. */
export function openPacketSocket({
  libc,
  name,
  protocol,
  prepare,
}: PacketSocketOptions): PacketSocket | undefined {
  const index = libc.interfaceIndex(name)
  // struct sockaddr_ll
  const address = socketAddress(AF.packet, 20)
  address.writeUInt16BE(protocol, 2)
  address.set(new Uint8Array(Int32Array.of(index).buffer), 4)
  address[11] = 6

  let fd: number
  try {
    fd = libc.socket(AF.packet, SOCK.raw, 0, (fd) => {
      prepare?.(fd, index)
      libc.bind(fd, address)
    })
  } catch {
    return undefined
  }
  const buffer = Buffer.alloc(1514)
  const own = Buffer.alloc(address.length)
  let addressed: Mac | undefined
  return {
    ownMac() {
      libc.name(fd, own)
      return own.subarray(12, 18)
    },
    send(packet, to) {
      if (to !== addressed) address.set(macBytes((addressed = to)), 12)
      libc.send(fd, packet, address)
    },
    sendMany: (headers, count) => void libc.sendMany(fd, headers, count),
    drain(each) {
      for (let left = MOST_PER_DRAIN, length; left > 0 && (length = libc.receive(fd, buffer)) >= 0; left--)
        each(buffer.subarray(0, length))
    },
    close: () => closeSync(fd),
  }
}
