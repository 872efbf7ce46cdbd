import { createSocket, type Socket } from 'node:dgram'
import { once } from 'node:events'
import { BROADCAST, formatIpv4, type Ipv4 } from './ipv4.js'
import { AF, SO, SOCK, socketAddress, SOL_SOCKET, type Libc } from './libc.js'

/** An interface that sockets are tied to. Without libc, only those that hear broadcasts are; the others are tied to its address. */
export interface Device {
  readonly name: string
  readonly libc: Libc | undefined
  readonly createSocket?: typeof createSocket
}

/** `packet` may be kept. */
export type OnDatagram = (packet: Buffer, ip: Ipv4, port: number) => void

/** A UDP socket for a busy service. A packet that cannot be sent is the same as a lost one. */
export interface Datagrams {
  readonly port: number
  /** `header` is a 32-bit number to put in front, which saves a copy of each TFTP block. */
  send(packet: Buffer, ip: Ipv4, port: number, header?: number): void
  close(): void
}

export interface UdpOptions {
  readonly device: Device
  readonly address: Ipv4
  readonly port: number
  /** Share the port with another program. */
  readonly shared?: boolean
  /** Make room for a burst, such as a rack that is powered on at once. */
  readonly busy?: boolean
}

const BURST_BYTES = 2 * 1024 * 1024

/** A bound descriptor that is tied to the interface. */
export function openUdp(libc: Libc, { device, address, port, shared, busy }: UdpOptions): number {
  return libc.socket(AF.inet, SOCK.datagram, 0, (fd) => {
    libc.setOption(fd, SOL_SOCKET, SO.bindToDevice, Buffer.from(`${device.name}\0`))
    if (shared) libc.setOption(fd, SOL_SOCKET, SO.reuseAddress, 1)
    if (busy) widenBuffers(libc, fd)
    const local = socketAddress(AF.inet, 16)
    local.writeUInt16BE(port, 2)
    local.writeUInt32BE(address, 4)
    libc.bind(fd, local)
  })
}

export async function bindUdp(options: UdpOptions): Promise<Socket> {
  const { address, port, shared, busy } = options
  const { libc } = options.device
  const fd = libc && openUdp(libc, options)
  // Every peer is a literal address. Skipping the lookup saves a turn of the event loop per packet.
  const socket = (options.device.createSocket ?? createSocket)({
    type: 'udp4',
    reuseAddr: shared,
    lookup: (host, _, done) => done(null, host, 4),
  })
  const listening = once(socket, 'listening')
  socket.bind(
    fd === undefined ? { address: formatIpv4(address), port, exclusive: true } : { fd, exclusive: true },
  )
  try {
    await listening
    if (!libc && address === BROADCAST && !options.device.createSocket)
      await (await import('./tie-to-interface.js')).tieToInterface(socket, options.device.name)
  } catch (error) {
    socket.close()
    throw error
  }
  if (busy && !libc) socket.setRecvBufferSize(BURST_BYTES)
  // A failed receive or send is the same as a lost packet, which each protocol here recovers from.
  socket.on('error', () => undefined)
  return socket
}

export function widenBuffers(libc: Libc, fd: number): void {
  const set = (...options: number[]): void =>
    options.forEach((option) => libc.setOption(fd, SOL_SOCKET, option, BURST_BYTES))
  try {
    set(SO.forceReceiveBuffer, SO.forceSendBuffer)
  } catch {
    // Without CAP_NET_ADMIN the kernel grants up to net.core.rmem_max and wmem_max.
    set(SO.receiveBuffer, SO.sendBuffer)
  }
}
