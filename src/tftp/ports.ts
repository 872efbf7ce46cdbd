import { LRUCache } from 'lru-cache'
import { openDatagrams } from '../net/datagrams.js'
import type { Ipv4 } from '../net/ipv4.js'
import type { Link } from '../net/link.js'
import type { Datagrams } from '../net/udp.js'
import { decode, encodeError, ERROR, type Packet } from './codec.js'

/** One client's use of one of our ports. */
export interface Channel {
  readonly send: (packet: Buffer, header?: number) => void
  close(): void
}

interface Port {
  readonly socket: Datagrams
  readonly receivers: Map<number, (packet: Packet) => void>
}

/** A client's address and port as one number. */
export function peerKey(ip: Ipv4, port: number): number {
  return ip * 0x10000 + port
}

/**
 * The ports that transfers run on. Transfers share them, so that their packets move in batches. There
 * are two, so that a client which starts over from the same port is not disturbed by its old packets.
 */
export class TransferPorts {
  private readonly ports: Port[] = []
  private readonly lastUsed = new LRUCache<number, Port>({ max: 4096 })

  constructor(private readonly onStranger: (ip: Ipv4) => void) {}

  /** On the address that was asked, because firmware drops a reply from any other. */
  async open(link: Link): Promise<void> {
    while (this.ports.length < 2) {
      const socket = await openDatagrams(
        { device: link, address: link.cidr.address, port: 0 },
        (bytes, ip, from) => {
          const packet = decode(bytes)
          const receiver = port.receivers.get(peerKey(ip, from))
          if (receiver) return receiver(packet)
          if (this.lastUsed.has(peerKey(ip, from))) return
          // RFC 1350, section 4: a stranger is refused, and transfers go on.
          if (packet.kind !== 'error')
            socket.send(encodeError(ERROR.unknownTransfer, 'Unknown transfer'), ip, from)
          this.onStranger(ip)
        },
      )
      const port: Port = { socket, receivers: new Map() }
      this.ports.push(port)
    }
  }

  connect(ip: Ipv4, from: number, receiver: (packet: Packet) => void): Channel {
    const key = peerKey(ip, from)
    const port = this.ports.find((candidate) => candidate !== this.lastUsed.get(key))
    if (!port) throw new Error('the server is stopping')
    this.lastUsed.set(key, port)
    port.receivers.set(key, receiver)
    return {
      send: (packet, header) => port.socket.send(packet, ip, from, header),
      close: () => port.receivers.get(key) === receiver && port.receivers.delete(key),
    }
  }

  close(): void {
    for (const { socket } of this.ports.splice(0)) socket.close()
  }
}
