import { networkInterfaces } from 'node:os'
import { LRUCache } from 'lru-cache'
import type { Logger } from '../base/log.js'
import { HOUR, MINUTE, SECOND, type Clock } from '../base/time.js'
import type { Link } from '../net/link.js'
import type { Mac } from '../net/mac.js'
import { openRouterDiscovery, type Neighbour, type RouterDiscovery } from '../net/router-discovery.js'

export interface Ipv6WaitOptions {
  readonly enabled: () => boolean
  readonly log: Logger
  readonly clock: Clock
  readonly open?: (link: Link) => RouterDiscovery | undefined
}

/** `ending` is the good case. The others say why iPXE is left to wait. */
export type Ipv6WaitState = 'ending' | 'off' | 'router' | 'no-socket'

/** iPXE gives up on IPv6 by itself after this long. */
const IN_IPXE_MS = 16 * SECOND
/** Its solicitation can come just before its first DHCP packet. */
const SOLICITATION_KEPT_MS = 2 * SECOND
/** A router answers within half a second (RFC 4861, section 6.2.6), and advertises for at most 2.5 hours. */
const ROUTER_ANSWERS_MS = 600
const ROUTER_KEPT_MS = 2.5 * HOUR
const SOLICIT_EVERY_MS = MINUTE
const POLL_MS = { busy: 5, idle: 500 }

/**
 * iPXE waits some 15 s for an IPv6 router even after DHCP has answered. This ends the wait with an
 * empty advertisement: only by unicast, only to a machine that is in iPXE, and never beside a real router.
 */
export class Ipv6Wait {
  private socket: RouterDiscovery | undefined
  private link: Link | undefined
  private timer: NodeJS.Timeout | undefined
  private readonly inIpxe = new Map<Mac, number>()
  private readonly asking = new LRUCache<Mac, { readonly from: Neighbour; readonly at: number }>({
    max: 4096,
  })
  private routerAt = -Infinity
  private solicitedAt = -Infinity
  private quietUntil = 0

  constructor(private readonly deps: Ipv6WaitOptions) {}

  get state(): Ipv6WaitState {
    if (!this.deps.enabled()) return 'off'
    if (!this.socket) return 'no-socket'
    return this.deps.clock() - this.routerAt < ROUTER_KEPT_MS ? 'router' : 'ending'
  }

  linkUp(link: Link): void {
    this.link = link
    this.socket ??= (this.deps.open ?? openRouterDiscovery)(link)
    this.solicitedAt = -Infinity
    this.poll()
  }

  /** Told of every DHCP request, and of a machine's first fetch, after which its wait is over. */
  saw(mac: Mac, isIpxe: boolean): void {
    if (!isIpxe) return void this.inIpxe.delete(mac)
    if (this.state !== 'ending' || this.inIpxe.size >= this.asking.max) return
    this.inIpxe.set(mac, this.deps.clock())
    if (this.inIpxe.size === 1) this.poll()
  }

  close(): void {
    clearTimeout(this.timer)
    this.socket?.close()
    this.socket = undefined
  }

  /** The socket never blocks, and is looked at often only while a machine is waiting. */
  private poll(): void {
    const { socket, link } = this
    clearTimeout(this.timer)
    if (!socket || !link) return
    const now = this.deps.clock()
    socket.drain(({ kind, from }) =>
      kind === 'router' ? this.sawRouter(link, from.mac) : this.asking.set(from.mac, { from, at: now }),
    )
    if (this.deps.enabled() && link.carrier && now - this.solicitedAt > SOLICIT_EVERY_MS)
      this.lookForRouters(socket, link, now)
    for (const [mac, since] of this.inIpxe) if (now - since > IN_IPXE_MS) this.inIpxe.delete(mac)

    const mayAnswer = this.state === 'ending' && link.carrier && now >= this.quietUntil
    for (const [mac, { from, at }] of mayAnswer ? [...this.asking.entries()] : []) {
      const answer = this.inIpxe.has(mac)
      if (answer) socket.advertiseNothing(from)
      if (answer || now - at > SOLICITATION_KEPT_MS) this.asking.delete(mac)
    }
    this.timer = setTimeout(() => this.poll(), this.inIpxe.size > 0 ? POLL_MS.busy : POLL_MS.idle).unref()
  }

  private lookForRouters(socket: RouterDiscovery, link: Link, now: number): void {
    if (this.solicitedAt === -Infinity) this.quietUntil = now + ROUTER_ANSWERS_MS
    this.solicitedAt = now
    socket.solicit()
    // A router on this very host is not heard, but it has a routable address here.
    if (networkInterfaces()[link.name]?.some(({ family, scopeid }) => family === 'IPv6' && scopeid === 0))
      this.sawRouter(link, 'this host')
  }

  private sawRouter(link: Link, who: string): void {
    if (this.state === 'ending')
      this.deps.log.info({}, `${link.name} has IPv6 (${who}), so Zygote leaves router solicitations alone`)
    this.routerAt = this.deps.clock()
  }
}
