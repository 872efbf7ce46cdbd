import type { Clock } from '../base/time.js'
import { openDatagrams } from '../net/datagrams.js'
import type { Ipv4 } from '../net/ipv4.js'
import type { Link } from '../net/link.js'
import { listenError } from '../net/listen-error.js'
import type { Datagrams } from '../net/udp.js'
import { ntpReply } from './packet.js'

const NTP_PORT = 123

/** Tells the time to the addresses that `serves` accepts. */
export async function listenNtp(link: Link, clock: Clock, serves: (ip: Ipv4) => boolean): Promise<Datagrams> {
  try {
    const socket: Datagrams = await openDatagrams(
      { device: link, address: link.cidr.address, port: NTP_PORT },
      (request, ip, port) => {
        const reply = serves(ip) && ntpReply(request, { now: clock(), error: link.libc?.clockError() })
        if (reply) socket.send(reply, ip, port)
      },
    )
    return socket
  } catch (error) {
    throw listenError(error, { service: 'NTP', protocol: 'UDP', port: NTP_PORT, place: link.name })
  }
}
