import { messageOf } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import type { Mode } from '../site/networks.js'
import { formatIpv4, type Ipv4 } from '../net/ipv4.js'
import type { Link } from '../net/link.js'
import { findRival } from './rivals.js'

export interface ModeState {
  readonly mode: Exclude<Mode, 'auto'>
  readonly reason: string
}

const LOOK_EVERY_MS = 30_000
/** A switch port can show a carrier for 50 s before spanning tree lets it forward, and a busy server answers late. */
const PROBATION = { looks: 15, everyMs: 4000 }
const MOST_RIVALS = 16

/** Why a link clearly belongs to someone else's network, if it does. */
function belongsToOthers({ dynamic, defaultRoute, cidr }: Link): string | undefined {
  if (dynamic) return 'the interface got its own address by DHCP'
  if (defaultRoute) return 'the interface carries the default route'
  return cidr.prefix > 30 ? 'its subnet has no address to lease' : undefined
}

/** Decides whether a link gets addresses from us, and watches for other servers on it. */
export class ModeKeeper {
  state: ModeState
  readonly rivals = new Set<Ipv4>()
  /** Set while `auto` has not yet made sure that the link is ours. Never rejects. */
  deciding: Promise<void> | undefined
  private hasCarrier = false
  private abort = new AbortController()
  private timer: NodeJS.Timeout | undefined

  constructor(
    readonly wanted: Mode,
    private readonly log: Logger,
    /** Whether a server is another appliance on the same store. Never rejects. */
    private readonly isFriend: (server: Ipv4) => Promise<boolean>,
    /** Called when the link may have become someone else's, or has. */
    private readonly onDoubt: () => void = () => undefined,
  ) {
    this.state =
      wanted === 'auto'
        ? { mode: 'off', reason: 'it has not been decided yet' }
        : { mode: wanted, reason: 'as configured' }
  }

  /** To be called at the start, and whenever the carrier returns: the cable may now lead somewhere else. */
  linkUp(link: Link, announce: boolean): void {
    this.stop()
    this.hasCarrier = link.carrier
    const { signal } = (this.abort = new AbortController())
    if (this.wanted === 'auto') {
      this.onDoubt()
      const deciding: Promise<void> = this.choose(link, signal).then((state) => {
        if (this.deciding === deciding) this.deciding = undefined
        if (signal.aborted) return
        const changed = state.mode !== this.state.mode || state.reason !== this.state.reason
        if (announce && changed)
          this.log.info({}, `${link.name}: mode ${state.mode}, because ${state.reason}`)
        this.state = state
      })
      this.deciding = deciding
    } else {
      this.look(link, signal)
    }
    this.keepLooking(link, signal, this.wanted === 'auto' ? PROBATION.looks : 0)
  }

  linkDown(): void {
    this.stop()
    this.hasCarrier = false
    if (this.unsure) this.onDoubt()
  }

  /** Whether the link may be someone else's. Packets arrive before we have noticed the carrier. */
  get unsure(): boolean {
    return (
      this.deciding !== undefined ||
      (this.wanted === 'auto' && this.state.mode === 'full' && !this.hasCarrier)
    )
  }

  /** Another server has answered our probe, or a client has chosen it. */
  sawRival(link: Link, server: Ipv4): void {
    if (this.isNews(server))
      void this.isFriend(server).then((friend) => friend || this.addRival(link, server))
  }

  stop(): void {
    this.abort.abort()
    clearTimeout(this.timer)
  }

  private isNews(server: Ipv4): boolean {
    return this.state.mode === 'full' && !this.rivals.has(server) && this.rivals.size < MOST_RIVALS
  }

  private addRival(link: Link, server: Ipv4): void {
    if (!this.isNews(server)) return
    this.rivals.add(server)
    this.log.warn(
      { event: 'rival' },
      `Another DHCP server, ${formatIpv4(server)}, is answering on ${link.name}, so machines may take its offers and not ours. Stop it, or restart with --mode proxy`,
    )
  }

  private async choose(link: Link, signal: AbortSignal): Promise<ModeState> {
    const reason = belongsToOthers(link)
    if (reason !== undefined) return { mode: 'proxy', reason }
    // Once a link has shown another server, a moment's silence is more likely its outage than its end.
    if (this.rivals.size > 0 && this.state.mode === 'proxy') return this.state
    if (!link.carrier)
      return {
        mode: 'full',
        reason: 'the port has no carrier; it is checked for other DHCP servers when it gets one',
      }
    try {
      const rival = await findRival({ link, signal, isFriend: this.isFriend })
      if (rival === undefined) return { mode: 'full', reason: 'no other DHCP server answered' }
      this.rivals.add(rival)
      return besideRival(rival)
    } catch (error) {
      return {
        mode: 'proxy',
        reason: `looking for other DHCP servers failed (${messageOf(error)}); choose with --mode`,
      }
    }
  }

  private keepLooking(link: Link, signal: AbortSignal, probationLeft: number): void {
    const onProbation = probationLeft > 0
    const next = (): void => {
      this.look(link, signal, onProbation)
      this.keepLooking(link, signal, probationLeft - 1)
    }
    this.timer = setTimeout(next, onProbation ? PROBATION.everyMs : LOOK_EVERY_MS).unref()
  }

  /** A server that shows during probation was there first, and gets the link. A later one gets a warning. */
  private look(link: Link, signal: AbortSignal, onProbation: boolean = false): void {
    if (this.state.mode !== 'full' || !link.carrier || this.deciding) return
    const found = (rival: Ipv4 | undefined): void => {
      if (rival === undefined || signal.aborted) return
      if (!onProbation) return this.addRival(link, rival)
      this.rivals.add(rival)
      this.state = besideRival(rival)
      this.onDoubt()
      this.log.warn({ event: 'rival' }, `${link.name}: now mode proxy, because ${this.state.reason} late`)
    }
    findRival({ link, signal, isFriend: this.isFriend }).then(found, (error: unknown) =>
      this.log.debug({}, `Could not look for other DHCP servers on ${link.name}: ${messageOf(error)}`),
    )
  }
}

function besideRival(rival: Ipv4): ModeState {
  return { mode: 'proxy', reason: `another DHCP server, ${formatIpv4(rival)}, answered` }
}
