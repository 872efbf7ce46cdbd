import { BatchedDatagrams, canBatch, withHeader } from './batched-datagrams.js'
import { ANY, formatIpv4, parseIpv4 } from './ipv4.js'
import { bindUdp, openUdp, type Datagrams, type OnDatagram, type UdpOptions } from './udp.js'

/** Packets from port 0, which cannot be answered, are dropped. */
export async function openDatagrams(options: UdpOptions, onDatagram: OnDatagram): Promise<Datagrams> {
  const { libc } = options.device
  const answerable: OnDatagram = (packet, ip, port) => port !== 0 && onDatagram(packet, ip, port)
  const busy = { ...options, busy: true }
  if (libc && canBatch()) return new BatchedDatagrams(libc, openUdp(libc, busy), answerable)

  const socket = await bindUdp(busy)
  socket.setBroadcast(true)
  socket.on('message', (packet, from) => answerable(packet, parseIpv4(from.address) ?? ANY, from.port))
  return {
    port: socket.address().port,
    send: (packet, ip, port, header) => socket.send(withHeader(packet, header), port, formatIpv4(ip)),
    close: () => void socket.close(),
  }
}
