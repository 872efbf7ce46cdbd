import type { Socket } from 'node:dgram'
import { messageOf } from '../base/errors.js'
import type { Endpoints, Network } from '../dhcp/network.js'
import type { Networks } from '../dhcp/networks.js'
import type { Responder } from '../dhcp/responder.js'
import { DhcpService } from '../dhcp/service.js'
import type { HttpListeners } from '../http/server/listeners.js'
import { formatCidr, formatIpv4, parseIpv4, type Ipv4 } from '../net/ipv4.js'
import type { Libc } from '../net/libc.js'
import { linkSignature, prepareLink, refreshLink, type Link } from '../net/link.js'
import type { NetworkSettings } from '../site/networks.js'
import { serverUrl } from '../site/server-url.js'
import type { SyslogReceiver } from '../syslog/receiver.js'
import { TftpFiles } from '../tftp/files.js'
import { TftpService } from '../tftp/service.js'
import { BenchServices } from './bench-services.js'
import type { Core } from './core.js'

export interface ServedLinkOptions {
  readonly name: string
  readonly settings: NetworkSettings
  readonly core: Core
  readonly libc: Libc | undefined
  readonly networks: Networks
  readonly responder: Responder
  readonly http: HttpListeners
  /** Undefined if the site turns syslog off. */
  readonly syslog: SyslogReceiver | undefined
  readonly share: string | undefined
}

export interface Serving {
  link: Link
  readonly network: Network
  readonly tftp: TftpService
  /** Undefined in mode `off`. */
  readonly dhcp: DhcpService | undefined
  /** The socket, or why there is none. */
  readonly syslog: Socket | string | undefined
  readonly bench: BenchServices
}

const POLL_MS = 200
const RETRY_MS = 3000

/** Everything that is served on one interface, through losses of carrier, unplugged adapters and new addresses. */
export class ServedLink {
  /** Undefined while the interface or its address is gone. */
  serving: Serving | undefined
  private signature = { index: 0, running: '' }
  private timer: NodeJS.Timeout | undefined
  private following: Promise<void> | undefined
  private retryAt = 0

  constructor(private readonly deps: ServedLinkOptions) {}

  get name(): string {
    return this.deps.name
  }

  /** Opens the sockets, or throws why it cannot. */
  async open(): Promise<void> {
    const { name, settings, core, libc, networks, responder, http } = this.deps
    this.signature = linkSignature({ name, libc })
    const link = await prepareLink({
      name,
      libc,
      address: settings.address,
      near: settings.range?.first ?? settings.subnet?.address,
    })
    // What we changed ourselves is no news.
    if (link.carrier) this.signature = linkSignature(link)
    const network = networks.add(settings, link.cidr, link)
    const { site, store, machines, eventLog, log, clock } = core
    const tftp = new TftpService({
      site,
      machines,
      log,
      clock,
      files: new TftpFiles(core),
      url: (address) => this.urls(address).url,
    })
    const dhcp =
      settings.mode === 'off'
        ? undefined
        : new DhcpService({
            site,
            store,
            eventLog,
            log,
            clock,
            network,
            networks,
            responder,
            mode: settings.mode,
            urls: this.urls,
          })
    // Before DHCP, which advertises it. Machines boot without it, so a host's own syslog daemon may keep the port.
    const syslog = await this.deps.syslog?.listen(link)
    const bench = new BenchServices({ core, link, network, networks, share: this.deps.share })
    this.serving = { link, network, tftp, dhcp, syslog, bench }
    await bench.follow(settings.mode)
    try {
      await dhcp?.listen(link)
      await tftp.listen(link)
      await http.listen(link.cidr.address)
    } catch (error) {
      await this.shut(0)
      throw error
    }
    if (typeof syslog === 'string') core.log.warn({}, syslog)
    bench.report()
  }

  /** Resolves once the mode is decided. From then on the link is watched. */
  async begin(): Promise<void> {
    await this.serving?.dhcp?.linkUp(this.serving.link, false)
    await this.followMode()
    this.timer = setInterval(() => {
      this.following ??= this.follow()
        .catch((error: unknown) =>
          this.deps.core.log.debug({}, `${this.name} cannot be served yet: ${messageOf(error)}`),
        )
        .finally(() => (this.following = undefined))
    }, POLL_MS).unref()
  }

  async close(graceMs: number): Promise<void> {
    clearInterval(this.timer)
    await this.following
    await this.shut(graceMs)
  }

  readonly urls = (address: Ipv4): Endpoints => {
    const { core, http } = this.deps
    const url = serverUrl(core.site().settings.http, formatIpv4(address), http.port)
    const isLiteral = URL.canParse(url) && parseIpv4(new URL(url).hostname) !== undefined
    return {
      url,
      literalUrl: isLiteral ? url : `http://${formatIpv4(address)}:${http.port}`,
      logServer: typeof this.serving?.syslog === 'object' ? address : undefined,
      offered: this.serving?.bench,
    }
  }

  private async shut(graceMs: number): Promise<void> {
    const { serving } = this
    this.serving = undefined
    if (!serving) return
    serving.dhcp?.close()
    if (typeof serving.syslog === 'object') serving.syslog.close()
    this.deps.networks.remove(serving.network)
    await Promise.all([serving.tftp.close(graceMs), serving.bench.close()])
  }

  private async followMode(): Promise<void> {
    const keeper = this.serving?.dhcp?.keeper
    // Clients that wait for the decision are answered the moment that it is made, so all must be ready by then.
    await this.serving?.bench.follow(keeper?.unsure ? 'auto' : (keeper?.state.mode ?? 'off'))
  }

  private async follow(): Promise<void> {
    const { name, libc, core } = this.deps
    await this.followMode()
    const before = this.signature
    const now = (this.signature = linkSignature({ name, libc }))
    if (
      now.index === before.index &&
      now.running === before.running &&
      (this.serving || core.clock() < this.retryAt)
    )
      return
    this.retryAt = core.clock() + RETRY_MS

    if (this.serving) {
      // A socket is tied to an interface's number, and an adapter that is plugged in again has a new one.
      const link = now.index === before.index ? await refreshLink(this.serving.link) : undefined
      if (link) return this.carrierChanged(this.serving, link)
      core.log.warn({}, `${name} or its address has gone; it will be served again when it is back`)
      await this.shut(0)
    }
    if (now.index === 0) return
    await this.open()
    const { link } = this.serving as unknown as Serving
    core.log.info({}, `${name} is back, as ${formatCidr(link.cidr)}`)
    this.linkUp(link)
  }

  private carrierChanged(serving: Serving, link: Link): void {
    if (link.carrier !== serving.link.carrier)
      this.deps.core.log.info({}, `${link.name}: carrier ${link.carrier ? 'up' : 'down'}`)
    serving.link = link
    if (link.carrier) this.linkUp(link)
    else serving.dhcp?.keeper.linkDown()
  }

  private linkUp(link: Link): void {
    this.serving?.dhcp
      ?.linkUp(link, true)
      .catch((error: unknown) => this.deps.core.log.error({}, `${link.name}: ${messageOf(error)}`))
  }
}
