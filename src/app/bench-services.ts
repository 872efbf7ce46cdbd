import { messageOf } from '../base/errors.js'
import { SECOND } from '../base/time.js'
import type { Network, Offered } from '../dhcp/network.js'
import { relayedMode, type Networks } from '../dhcp/networks.js'
import { Forwarder } from '../dns/forwarder.js'
import { DnsService } from '../dns/service.js'
import { inSubnet, type Ipv4 } from '../net/ipv4.js'
import type { Link } from '../net/link.js'
import { Sharing } from '../net/sharing.js'
import { listenNtp } from '../ntp/service.js'
import { DEFAULT_DOMAIN, type Mode } from '../site/networks.js'
import type { Core } from './core.js'

export interface BenchOptions {
  readonly core: Core
  readonly link: Link
  readonly network: Network
  readonly networks: Networks
  /** From the command line, which wins over the network's own. */
  readonly share: string | undefined
}

type Service = 'dns' | 'ntp' | 'share'

/** How often a service that failed is tried again, and sharing is checked. */
const RECHECK_MS = 2 * SECOND

/** Names, time and a way out for one link. Machines boot without them, so none that fails stops anything else. */
export class BenchServices implements Offered {
  private readonly sockets: Partial<Record<Service, { close(): void } | undefined>> = {}
  private readonly failures = new Map<Service, string>()
  private readonly sharing: Sharing
  private readonly forwarder: Forwarder
  /** The networks whose addresses we lease. */
  private served: readonly Network[] = []
  private isQuiet = true
  private checkedAt = -Infinity
  private asked: string | undefined
  private wanted: string | undefined | null = null

  constructor(private readonly deps: BenchOptions) {
    this.sharing = new Sharing(deps.link)
    this.forwarder = new Forwarder({ clock: deps.core.clock, isOwn: (ip) => ip === deps.link.cidr.address })
  }

  get dns(): boolean {
    return this.sockets.dns !== undefined
  }

  get ntp(): boolean {
    return this.sockets.ntp !== undefined
  }

  get uplink(): string | undefined {
    return this.sharing.uplink
  }

  get troubles(): string[] {
    return [...this.failures.values()]
  }

  /** Whether names outside the bench can be looked up. */
  get forwardsNames(): boolean {
    return this.dns && this.forwarder.resolvers().length > 0
  }

  /** Starts and stops services to suit the link's mode and settings. `auto` is one that is being decided. Never rejects. */
  async follow(mode: Mode): Promise<void> {
    const { core, link, network, networks, share } = this.deps
    const relayed = networks.all.filter((other) => other.relayed && relayedMode(other) === 'full')
    this.served = mode === 'off' ? [] : mode === 'proxy' ? relayed : [network, ...relayed]
    const isDue = Math.abs(performance.now() - this.checkedAt) >= RECHECK_MS
    if (isDue) this.checkedAt = performance.now()

    const wantsDns = this.served.some((own) => own.settings().dns === undefined)
    await this.keep('dns', wantsDns, isDue, async () => {
      const service = new DnsService(
        { ...core, forwarder: this.forwarder, domainAt: this.domainAt },
        link.cidr.address,
      )
      await service.listen(link)
      return service
    })
    await this.keep('ntp', this.served.length > 0, isDue, () =>
      listenNtp(link, core.clock, (ip) => this.networkAt(ip) !== undefined),
    )

    const asked = share ?? network.settings().share
    const wanted = mode === 'proxy' ? undefined : asked
    if (asked !== this.asked || wanted !== this.wanted || (isDue && wanted !== undefined))
      await this.attempt('share', () =>
        wanted === undefined ? this.sharing.stop() : this.sharing.share(wanted),
      )
    this.asked = asked
    this.wanted = wanted
    if (asked !== undefined && mode === 'proxy')
      this.fail(
        'share',
        `${asked} is not shared with ${link.name}, because another server gives its addresses and router.`,
      )
  }

  /** From now on failures are logged. Until the link is served, they would only hide the reason why it is not. */
  report(): void {
    this.isQuiet = false
    for (const sentence of this.troubles) this.deps.core.log.warn({}, sentence)
  }

  async close(): Promise<void> {
    for (const socket of [this.sockets.dns, this.sockets.ntp]) socket?.close()
    await this.attempt('share', () => this.sharing.stop())
  }

  private networkAt(ip: Ipv4): Network | undefined {
    return this.served.find(({ subnet }) => inSubnet(subnet, ip))
  }

  private readonly domainAt = (ip: Ipv4): string | undefined => {
    const network = this.networkAt(ip)
    return network && (network.settings().domain ?? DEFAULT_DOMAIN)
  }

  private async keep(
    name: Service,
    wanted: boolean,
    isDue: boolean,
    open: () => Promise<{ close(): void }>,
  ): Promise<void> {
    if (!wanted) {
      this.sockets[name]?.close()
      this.sockets[name] = undefined
      this.failures.delete(name)
    } else if (!this.sockets[name] && (isDue || !this.failures.has(name))) {
      await this.attempt(name, async () => void (this.sockets[name] = await open()))
    }
  }

  private async attempt(name: Service, work: () => Promise<void>): Promise<void> {
    try {
      await work()
      this.failures.delete(name)
    } catch (error) {
      this.fail(name, messageOf(error))
    }
  }

  private fail(name: Service, sentence: string): void {
    if (!this.isQuiet && this.failures.get(name) !== sentence) this.deps.core.log.warn({}, sentence)
    this.failures.set(name, sentence)
  }
}
