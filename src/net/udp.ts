import { createSocket, type Socket } from 'node:dgram'
import { once } from 'node:events'
import { formatIpv4, type Ipv4 } from './ipv4.js'
import { AF, SO, SOCK, SOL_SOCKET, socketAddress, type Libc } from './libc.js'

/** An interface that sockets are tied to. Without libc they are tied to its address only. */
export interface Device {
  readonly name: string
  readonly libc: Libc | undefined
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

export async function bindUdp({
  device,
  address,
  port,
  shared = false,
  busy = false,
}: UdpOptions): Promise<Socket> {
  const { libc, name } = device
  const fd = libc?.socket(AF.inet, SOCK.datagram, 0, (fd) => {
    libc.setOption(fd, SOL_SOCKET, SO.bindToDevice, Buffer.from(`${name}\0`))
    if (shared) libc.setOption(fd, SOL_SOCKET, SO.reuseAddress, 1)
    if (busy) widenReceiveBuffer(libc, fd)
    const local = socketAddress(AF.inet, 16)
    local.writeUInt16BE(port, 2)
    local.writeUInt32BE(address, 4)
    libc.bind(fd, local)
  })
  // Every peer is a literal address. Skipping the lookup saves a turn of the event loop per packet.
  const socket = createSocket({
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
  } catch (error) {
    socket.close()
    throw error
  }
  if (busy && !libc) socket.setRecvBufferSize(BURST_BYTES)
  // A failed receive or send is the same as a lost packet, which each protocol here recovers from.
  socket.on('error', () => undefined)
  return socket
}

function widenReceiveBuffer(libc: Libc, fd: number): void {
  try {
    libc.setOption(fd, SOL_SOCKET, SO.forceReceiveBuffer, BURST_BYTES)
  } catch {
    // Without CAP_NET_ADMIN the kernel grants up to net.core.rmem_max.
    libc.setOption(fd, SOL_SOCKET, SO.receiveBuffer, BURST_BYTES)
  }
}
