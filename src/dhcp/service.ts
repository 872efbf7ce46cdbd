import { LRUCache } from 'lru-cache'
import { messageOf } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import type { Clock } from '../base/time.js'
import type { EventLog } from '../events/event-log.js'
import type { EventKind } from '../events/kinds.js'
import { worded } from '../events/sentences.js'
import { LOG_QUOTA, Throttle, Unanswered } from '../events/throttle.js'
import { openDatagrams } from '../net/datagrams.js'
import { ANY, BROADCAST, formatIpv4, type Ipv4 } from '../net/ipv4.js'
import type { Link } from '../net/link.js'
import { listenError } from '../net/listen-error.js'
import type { Mac } from '../net/mac.js'
import { arpProbe, udpProbe } from '../net/probes.js'
import type { Datagrams } from '../net/udp.js'
import type { Mode } from '../site/networks.js'
import type { CurrentSite, Site } from '../site/site.js'
import type { Store } from '../store/store.js'
import { Backlog } from './backlog.js'
import { readClient, type Client } from './client.js'
import { decode, encode } from './codec.js'
import type { DhcpRequest } from './decide.js'
import { destinationOf, sizeLimit, wantsUnicast, type Peer } from './delivery.js'
import { Ipv6Wait } from './ipv6-wait.js'
import { OP, OPTION, PORT, TYPE, typeOf, type Message } from './message.js'
import { ModeKeeper } from './mode-keeper.js'
import type { Endpoints, Network } from './network.js'
import { relayedMode, type Networks } from './networks.js'
import { RELAY } from './relay.js'
import type { Answer, Responder } from './responder.js'
import { PROBE_CLASS } from './rivals.js'
import { Unicaster } from './unicast.js'

export interface DhcpServiceOptions {
  readonly network: Network
  readonly networks: Networks
  readonly mode: Mode
  readonly responder: Responder
  readonly store: Pick<Store, 'peers' | 'concurrency'>
  readonly eventLog: EventLog
  readonly site: CurrentSite
  readonly clock: Clock
  readonly log: Logger
  readonly urls: (address: Ipv4) => Endpoints
}

interface Arrival {
  readonly port: typeof PORT.server | typeof PORT.pxe
  readonly unicast: boolean
  readonly from: Peer
}

interface Open {
  readonly link: Link
  /** Made again only when the site is edited. */
  urls?: { readonly site: Site; readonly endpoints: Endpoints }
  /** By port: the socket that replies leave from. */
  readonly senders: Map<number, Datagrams>
  readonly sockets: Datagrams[]
  unicaster?: Unicaster | undefined
}

const OVERLOADED = 'DHCP requests are arriving faster than they can be answered; some are dropped'

const PAST_AUTOCONFIGURATION: readonly EventKind[] = ['script', 'menu', 'started', 'cell']

/** DHCP and proxyDHCP on one interface: the sockets around the responder. */
export class DhcpService {
  readonly keeper: ModeKeeper
  readonly ipv6: Ipv6Wait
  private stopListening: (() => void) | undefined
  private open: Open | undefined
  private inFlight = 0
  private readonly backlog = new Backlog()
  /** The latest request of each client that waits for the mode to be decided. */
  private readonly waiting = new LRUCache<Mac, Client>({ max: 2048 })
  private readonly warned: Throttle
  private readonly unanswered: Unanswered

  constructor(private readonly deps: DhcpServiceOptions) {
    this.warned = new Throttle(LOG_QUOTA, deps.clock)
    this.unanswered = new Unanswered('DHCP', deps.log, deps.clock)
    this.keeper = new ModeKeeper(
      deps.mode,
      deps.log,
      (server) => deps.store.peers.includes(server),
      () => deps.network.pool.stop(),
    )
    this.ipv6 = new Ipv6Wait({ ...deps, enabled: () => deps.site().settings.boot.fast })
  }

  /** Opens the sockets; `linkUp` then starts the service. */
  async listen(link: Link): Promise<void> {
    // Before the first answer, so that no other appliance takes us for a rival.
    await this.deps.store.peers.join(link.cidr.address)
    const open: Open = { link, senders: new Map(), sockets: [] }
    for (const port of [PORT.server, PORT.pxe]) {
      // Only a socket on the broadcast address hears clients that have none. Only one on our own
      // address is sure to reply from it, and without koffi, to reply on the right interface.
      for (const address of [BROADCAST, link.cidr.address]) {
        const unicast = address !== BROADCAST
        const hear = (packet: Buffer, ip: Ipv4, from: number): void =>
          this.receive(packet, { port, unicast, from: { ip, port: from } })
        const socket = await openDatagrams({ device: link, address, port }, hear).catch((error: unknown) => {
          for (const opened of open.sockets) opened.close()
          throw listenError(error, {
            service: port === PORT.server ? 'DHCP' : 'proxyDHCP',
            protocol: 'UDP',
            port,
            place: link.name,
          })
        })
        open.sockets.push(socket)
        open.senders.set(port, socket)
      }
    }
    if (this.deps.mode !== 'proxy')
      open.unicaster = Unicaster.open(link, (reply) =>
        open.senders.get(PORT.server)?.send(reply, BROADCAST, PORT.client),
      )
    this.open = open
    this.stopListening = this.deps.eventLog.listen(({ kind }, machine) => {
      if (PAST_AUTOCONFIGURATION.includes(kind) && machine?.macs[0]) this.ipv6.saw(machine.macs[0], false)
    })
  }

  /** Resolves once the mode is decided and the pool is being probed. */
  async linkUp(link: Link, announce: boolean): Promise<void> {
    const { pool } = this.deps.network
    if (this.open) this.open = { ...this.open, link }
    this.keeper.linkUp(link, announce)
    this.ipv6.linkUp(link)
    await this.keeper.deciding
    // On someone else's network we probe nothing, and on loopback every address would answer.
    if (!this.open || this.keeper.state.mode !== 'full') return pool.stop()
    await pool.start(
      this.deps.network.settings().probe && !link.loopback && !this.keeper.unsure
        ? (onSeen) => arpProbe(link, onSeen) ?? udpProbe(link.cidr.address, onSeen)
        : undefined,
    )
  }

  close(): void {
    this.keeper.stop()
    this.ipv6.close()
    this.stopListening?.()
    this.open?.unicaster?.close()
    for (const socket of this.open?.sockets ?? []) socket.close()
    this.open = undefined
  }

  /** A client's message with its network, or why it has none. */
  requestOf(client: Client, arrival: Pick<Arrival, 'port' | 'unicast'>): DhcpRequest | string {
    if (!this.open) return `${this.deps.network.name} is not being served`
    const network = this.deps.networks.select(client.message, this.deps.network, arrival.unicast)
    if (typeof network === 'string') return this.warnOnce(`Ignored a request, because ${network}`, 'relay')
    const mode = network.relayed ? relayedMode(network) : this.keeper.state.mode
    if (mode === 'off') return `DHCP is off on ${network.name}`
    if (network.relayed && mode === 'full' && client.message.giaddr !== ANY) this.checkRouter(network)
    const { url, literalUrl, logServer, offered } = this.endpoints(this.open)
    const context = { network, link: this.open.link, url, literalUrl, logServer, offered }
    return {
      client,
      context,
      role: arrival.port === PORT.pxe ? 'pxe' : mode,
      shared: this.keeper.rivals.size > 0,
    }
  }

  private checkRouter(network: Network): void {
    if (network.lastRelay !== undefined) return
    const { router, options } = network.settings()
    if (router === undefined && !options.has(OPTION.router))
      this.warnOnce(
        `Machines on ${network.name} get no router, because their relay does not give its address there. Set "router" on that network`,
      )
  }

  private endpoints(open: Open): Endpoints {
    const site = this.deps.site()
    if (open.urls?.site !== site) open.urls = { site, endpoints: this.deps.urls(open.link.cidr.address) }
    return open.urls.endpoints
  }

  private receive(packet: Buffer, arrival: Arrival): void {
    const decoded = decode(packet)
    if (decoded.kind === 'junk')
      return this.unanswered.tell(
        formatIpv4(arrival.from.ip),
        `Ignored a DHCP packet, because ${decoded.reason}`,
      )
    const { message } = decoded
    if (message.op !== OP.request) return this.ignore(message.chaddr, 'it is a reply, and not a request')
    if (message.chaddr === this.open?.link.mac) {
      if (!isProbe(readClient(message)))
        this.ignore(message.chaddr, 'it is from the interface that is served')
      return
    }
    const isNew = typeOf(message) === TYPE.discover
    if (!this.backlog.add(() => this.begin(message, arrival), isNew)) this.warnOnce(OVERLOADED)
  }

  private begin(message: Message, arrival: Arrival): void {
    if (this.inFlight >= this.deps.store.concurrency) return void this.warnOnce(OVERLOADED)
    this.inFlight++
    this.answer(message, arrival).then(
      () => this.inFlight--,
      (error: unknown) => {
        this.inFlight--
        this.warnOnce(`Could not answer a DHCP request: ${messageOf(error)}`, 'failure')
      },
    )
  }

  private async answer(message: Message, arrival: Arrival): Promise<void> {
    const { responder } = this.deps
    const client = readClient(message)
    if (this.keeper.unsure && !(await this.mayAnswer(client)))
      return this.ignore(client.mac, 'it came while Zygote was making sure that the link has no other server')
    const request = this.requestOf(client, arrival)
    if (typeof request === 'string') return this.ignore(client.mac, request)
    const answer = await (isProbe(client) ? responder.peek(request) : responder.respond(request))
    if (!this.open) return

    const { reply, rival } = answer
    if (reply) this.send(this.open, request, reply, arrival)
    if (reply && message.giaddr === ANY) this.ipv6.saw(client.mac, client.firmware?.ipxe !== undefined)
    if (rival !== undefined && !request.context.network.relayed) this.keeper.sawRival(this.open.link, rival)
    if (!isProbe(client)) this.record(client.mac, answer)
  }

  private send(
    { link, senders, unicaster }: Open,
    { client, context }: DhcpRequest,
    reply: Message,
    { port, from }: Arrival,
  ): void {
    const { message, mac, relay } = client
    const { packet, dropped } = encode(reply, sizeLimit(message, link.mtu))
    const toSource = message.giaddr === ANY ? port === PORT.pxe : relay?.has(RELAY.sourcePort)
    const to = destinationOf(message, reply, context.network.relayed, toSource ? from : undefined)
    const isSent =
      to.ip === BROADCAST && wantsUnicast(message, reply) && unicaster?.send(packet, mac, reply.yiaddr)
    if (!isSent) senders.get(port)?.send(packet, to.ip, to.port)
    if (dropped.length > 0)
      this.warnOnce(`DHCP option ${dropped.join(', ')} did not fit in the reply that ${mac} accepts`, 'size')
  }

  private record(mac: Mac, { reply, reason, machine, leased }: Answer): void {
    const { eventLog, log } = this.deps
    if (typeof reason === 'string')
      return reply ? log.debug({ machine: mac }, reason) : this.ignore(mac, reason)
    // A client that gets no answer asks again and again, which would push all else out of its history.
    const isDue = reply !== undefined || reason.type === 'release' || reason.type === 'decline'
    if (!machine) return
    if (isDue || this.unanswered.events.admits(mac, reason.type)) eventLog.record(machine, reason)
    else log.debug({ machine: mac }, worded(reason).message)
    if (leased) eventLog.record(machine, leased)
  }

  private ignore(mac: Mac, reason: string): void {
    this.unanswered.tell(mac, `No DHCP answer, because ${reason}`)
  }

  /** While we make sure that the link is still ours, only clients that we have leased to are answered at once. */
  private async mayAnswer(client: Client): Promise<boolean> {
    const { responder, network } = this.deps
    const leases =
      this.keeper.state.mode === 'full' ? await responder.leasing.leasesOf({ client, network }) : []
    if (leases.length > 0) return true
    this.waiting.set(client.mac, client)
    while (this.keeper.deciding) await this.keeper.deciding
    return this.waiting.get(client.mac) === client && this.waiting.delete(client.mac) && !this.keeper.unsure
  }

  /** Once a minute. Warnings that a sender can vary without end share a `topic`, which has a quota. */
  private warnOnce(message: string, topic: string = message): string {
    if (this.warned.admits(topic, message)) this.deps.log.warn({}, message)
    return message
  }
}

/** A probe for other servers gets its answer, but is no machine and holds no address. */
function isProbe({ userClasses, message }: Client): boolean {
  return userClasses.includes(PROBE_CLASS) && typeOf(message) === TYPE.discover
}
