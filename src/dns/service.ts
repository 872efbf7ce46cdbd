import { once } from 'node:events'
import { createServer, type Server, type Socket } from 'node:net'
import { messageOf } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import { SECOND, type Clock } from '../base/time.js'
import type { Directory } from '../machines/look-up.js'
import { openDatagrams } from '../net/datagrams.js'
import { formatIpv4, parseIpv4, type Ipv4 } from '../net/ipv4.js'
import type { Link } from '../net/link.js'
import { listenError } from '../net/listen-error.js'
import type { Datagrams } from '../net/udp.js'
import { answerLocally, RCODE, readQuery, reply } from './answer.js'
import { DNS_PORT, type Forwarder, type Transport } from './forwarder.js'
import { framed, messagesOf } from './framing.js'
import { LocalNames } from './names.js'

export interface DnsOptions extends Directory {
  readonly log: Logger
  readonly clock: Clock
  readonly forwarder: Pick<Forwarder, 'forward'>
  /** The domain of the served network that has this address. Nobody else is answered. */
  readonly domainAt: (ip: Ipv4) => string | undefined
}

/** For so long the leases, and the answers made from them, are taken to be as they were. */
const MOMENT_MS = 250
const MOST_REMEMBERED = 4096
const MOST_AT_WORK = 1024
const MOST_CONNECTIONS = 128
const IDLE_MS = 10 * SECOND

interface Moment {
  readonly at: number
  names?: Promise<LocalNames>
  /** By domain and query, less its id. */
  readonly answers: Map<string, Buffer>
}

/** Answers DNS at one address, by UDP and TCP. */
export class DnsService {
  private moment: Moment = { at: -Infinity, answers: new Map() }
  private atWork = 0
  private udp: Datagrams | undefined
  private tcp: Server | undefined
  private readonly connections = new Set<Socket>()

  constructor(
    private readonly deps: DnsOptions,
    private readonly address: Ipv4,
  ) {}

  async listen(link: Link): Promise<void> {
    const { address } = this
    try {
      this.udp = await openDatagrams({ device: link, address, port: DNS_PORT }, (packet, ip, port) => {
        const known = this.remembered(packet, ip)
        if (known) this.udp?.send(known, ip, port)
        else void this.answer(packet, ip, 'udp').then((answer) => answer && this.udp?.send(answer, ip, port))
      })
      const tcp = createServer({ allowHalfOpen: true }, (socket) => void this.converse(socket))
      tcp.maxConnections = MOST_CONNECTIONS
      await once(tcp.listen(DNS_PORT, formatIpv4(address)), 'listening')
      this.tcp = tcp.on('error', () => undefined)
    } catch (error) {
      const protocol = this.udp ? 'TCP' : 'UDP'
      this.close()
      throw listenError(error, { service: 'DNS', protocol, port: DNS_PORT, place: link.name })
    }
  }

  close(): void {
    this.udp?.close()
    this.tcp?.close()
    this.udp = this.tcp = undefined
    for (const socket of this.connections) socket.destroy()
  }

  /** Never rejects. Undefined if the packet gets no answer. */
  async answer(packet: Buffer, ip: Ipv4, transport: Transport): Promise<Buffer | undefined> {
    const { domainAt, forwarder, log } = this.deps
    const domain = domainAt(ip)
    const query = this.atWork < MOST_AT_WORK && domain !== undefined && readQuery(packet)
    if (!query) return undefined
    const moment = this.now()
    this.atWork++
    try {
      const serves = (own: Ipv4): boolean => domainAt(own) !== undefined
      const names = (): Promise<LocalNames> => (moment.names ??= this.readNames())
      const local = await answerLocally(query, { domain, names, serves })
      if (local && moment.answers.size < MOST_REMEMBERED) moment.answers.set(keyOf(domain, packet), local)
      return local ?? (await forwarder.forward(packet, ip, transport)) ?? reply(query, RCODE.serverFailure)
    } catch (error) {
      log.debug({}, `A DNS query from ${formatIpv4(ip)} failed: ${messageOf(error)}`)
      try {
        return reply(query, RCODE.serverFailure)
      } catch {
        // The question could be read, but cannot be written.
        return undefined
      }
    } finally {
      this.atWork--
    }
  }

  private remembered(packet: Buffer, ip: Ipv4): Buffer | undefined {
    const domain = this.deps.domainAt(ip)
    const known = domain === undefined ? undefined : this.now().answers.get(keyOf(domain, packet))
    const answer = known && Buffer.from(known)
    answer?.writeUInt16BE(packet.readUInt16BE(0))
    return answer
  }

  private now(): Moment {
    const at = this.deps.clock()
    if (Math.abs(at - this.moment.at) >= MOMENT_MS) this.moment = { at, answers: new Map() }
    return this.moment
  }

  private async readNames(): Promise<LocalNames> {
    return new LocalNames(this.deps, this.address, await this.deps.store.leases(), this.deps.clock())
  }

  private async converse(socket: Socket): Promise<void> {
    const ip = parseIpv4(socket.remoteAddress ?? '')
    socket.on('error', () => undefined)
    if (ip === undefined || this.deps.domainAt(ip) === undefined) return void socket.destroy()
    this.connections.add(socket)
    // Only a whole query counts as a sign of life.
    const idle = setTimeout(() => socket.destroy(), IDLE_MS).unref()
    socket.once('close', () => {
      clearTimeout(idle)
      this.connections.delete(socket)
    })
    try {
      for await (const packet of messagesOf(socket)) {
        idle.refresh()
        const answer = await this.answer(packet, ip, 'tcp')
        if (!answer) break
        await new Promise((resolve) => socket.write(framed(answer), resolve))
      }
      socket.end()
    } catch {
      socket.destroy()
    }
  }
}

function keyOf(domain: string, packet: Buffer): string {
  return `${domain} ${packet.toString('latin1', 2)}`
}
