import { ANY, formatIpv4, inSubnet, span, type Cidr, type Ipv4 } from '../net/ipv4.js'
import type { Link } from '../net/link.js'
import { macBytes, type Mac } from '../net/mac.js'
import { bindUdp } from '../net/udp.js'

const DISCARD_PORT = 9
/** Nothing answers a magic packet, so a lost one would go unnoticed. */
const COPIES = 3

/** A subnet that is being served. Without `link` it lies behind a relay. */
export interface Segment {
  readonly name: string
  readonly subnet: Cidr
  readonly link: Link | undefined
}

function magicPacket(mac: Mac): Buffer {
  return Buffer.concat([Buffer.alloc(6, 0xff), Buffer.alloc(16 * 6, macBytes(mac))])
}

/** The subnet that the machine was last on, or else every link that is served. */
export function segmentsFor(all: readonly Segment[], ip: Ipv4 | undefined): Segment[] {
  const own = all.filter(({ subnet }) => ip !== undefined && inSubnet(subnet, ip))
  return own.length > 0 ? own : all.filter(({ link }) => link)
}

export async function wake(macs: readonly Mac[], { subnet, link }: Segment): Promise<void> {
  const socket = await bindUdp({
    device: link ?? { name: '', libc: undefined },
    address: link?.cidr.address ?? ANY,
    port: 0,
  })
  const to = formatIpv4(span(subnet).last)
  try {
    socket.setBroadcast(true)
    for (const packet of macs.flatMap((mac) => Array<Buffer>(COPIES).fill(magicPacket(mac)))) {
      await new Promise<void>((resolve, reject) =>
        socket.send(packet, DISCARD_PORT, to, (error) => (error ? reject(error) : resolve())),
      )
    }
  } finally {
    socket.close()
  }
}
