import { randomInt } from 'node:crypto'
import { ANY, BROADCAST, formatIpv4, parseIpv4, type Ipv4 } from '../net/ipv4.js'
import type { Link } from '../net/link.js'
import type { Mac } from '../net/mac.js'
import { bindUdp } from '../net/udp.js'
import { decode, encode } from './codec.js'
import { addressOption, BROADCAST_FLAG, OP, OPTION, PORT, TYPE, typeOf, type Message } from './message.js'

/** dnsmasq pings an address for 3 s before it offers it, so a shorter wait would miss it. */
export const RIVAL_WAIT_MS = 3500
const RESEND_MS = 1000

/** Marks our own probe, so that no Zygote lists it as a machine. */
export const PROBE_CLASS = 'zygote-probe'

function probe(link: Link, xid: number): Buffer {
  const options = new Map([
    [OPTION.type, Buffer.of(TYPE.discover)],
    [OPTION.userClass, Buffer.from(PROBE_CLASS)],
    [OPTION.requestList, Buffer.of(OPTION.netmask, OPTION.router)],
  ])
  // The port's own address, so that repeated probes tie up one offer at most, and port security sees nothing new.
  const chaddr = link.mac ?? ('02:00:00:00:00:01' as Mac)
  const message: Message = {
    op: OP.request,
    xid,
    flags: BROADCAST_FLAG,
    ciaddr: ANY,
    yiaddr: ANY,
    siaddr: ANY,
    giaddr: ANY,
    chaddr,
    file: '',
    options,
  }
  return encode(message, 548).packet
}

export interface RivalSearch {
  readonly link: Link
  readonly signal?: AbortSignal
  /** Servers that do not count. Must not reject. */
  readonly isFriend?: ((server: Ipv4) => Promise<boolean> | boolean) | undefined
}

/** Broadcasts a DISCOVER and returns the first other server that offers an address. Requests nothing. */
export async function findRival({ link, signal, isFriend }: RivalSearch): Promise<Ipv4 | undefined> {
  const common = { device: link, port: PORT.client, shared: true }
  const hearing = await bindUdp({ ...common, address: BROADCAST })
  const sending = await bindUdp({ ...common, address: link.cidr.address }).catch((error: unknown) => {
    hearing.close()
    throw error
  })
  const xid = randomInt(2 ** 32)
  const send = (): void => sending.send(probe(link, xid), PORT.server, formatIpv4(BROADCAST))
  sending.setBroadcast(true)

  return new Promise((resolve) => {
    let finished = false
    const verdicts: Promise<void>[] = []
    const finish = (rival?: Ipv4): void => {
      if (finished) return
      finished = true
      clearInterval(resend)
      clearTimeout(deadline)
      signal?.removeEventListener('abort', giveUp)
      for (const socket of [hearing, sending]) socket.removeAllListeners('message').close()
      resolve(rival)
    }
    const giveUp = (): void => finish()
    const resend = setInterval(send, RESEND_MS)
    const judge = async (server: Ipv4): Promise<void> => {
      if (!(await isFriend?.(server))) finish(server)
    }
    // A server that answered in time counts, however long it takes to learn whose it is.
    const deadline = setTimeout(
      () => void Promise.all(verdicts).then(giveUp),
      signal?.aborted ? 0 : RIVAL_WAIT_MS,
    )
    signal?.addEventListener('abort', giveUp)
    for (const socket of [hearing, sending]) {
      socket.on('message', (packet, from) => {
        const decoded = decode(packet)
        const message = decoded.kind === 'message' ? decoded.message : undefined
        // A proxy offers no address, and is no rival for that job.
        // An offer to another client counts too: the server may be too busy with that one to answer us.
        if (!message || typeOf(message) !== TYPE.offer || message.yiaddr === ANY) return
        const server = addressOption(message, OPTION.serverId) ?? parseIpv4(from.address) ?? ANY
        if (server !== link.cidr.address) verdicts.push(judge(server))
      })
    }
    send()
  })
}
