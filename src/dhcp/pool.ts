import type { Clock } from '../base/time.js'
import { inRange, type Ipv4, type Range } from '../net/ipv4.js'
import type { Mac } from '../net/mac.js'
import type { OnSeen, Probe } from '../net/probes.js'
import type { Store } from '../store/store.js'
import { Occupancy } from './occupancy.js'

export interface PoolOptions {
  readonly range: Range
  readonly store: Pick<Store, 'freeAddresses'>
  readonly clock: Clock
  /** Our own address, routers, reservations and the like. */
  readonly isExcluded: (ip: Ipv4) => boolean
  readonly onInUse: (ip: Ipv4, user: string) => void
}

/** How many free addresses are lined up, and probed, ahead of need. */
const LINE = 128
/** How many at the front of the line are probed again at each tick. */
const FRONT = 2
const PROBE_FRESH_MS = 100
const TICK_MS = 3000
/** A full pool is searched at most this often, however many clients ask. */
const FULL_FOR_MS = 250
const RECHECK_IN_USE_MS = 60_000

/** The addresses of one range that can be offered next. */
export class Pool {
  readonly range: Range
  readonly occupancy: Occupancy
  /** With the time that each was probed. */
  private readonly line = new Map<Ipv4, number>()
  /** Free by our books, but something answers on them. */
  private readonly inUse = new Set<Ipv4>()
  private lastClaim: Promise<unknown> | undefined
  private refilling: Promise<void> | undefined
  /** When a search last found fewer addresses than it wanted. */
  private exhaustedAt: number | undefined
  private recheckedAt = 0
  private afresh = false
  private timer: NodeJS.Timeout | undefined

  constructor(private readonly deps: PoolOptions) {
    this.range = deps.range
    this.occupancy = new Occupancy(deps.range, deps.clock)
  }

  contains(ip: Ipv4): boolean {
    return inRange(this.range, ip) && !this.deps.isExcluded(ip)
  }

  /** How many addresses are kept out because something else answers on them. */
  get squatted(): number {
    return this.inUse.size
  }

  /** The address that the next new client would get. */
  peek(): Ipv4 | undefined {
    return [...this.line.keys()].find((ip) => this.contains(ip) && this.occupancy.userOf(ip) === undefined)
  }

  /** Offers addresses to `claim` until it returns the client's, which may be one that it holds already. Undefined if the pool is full. */
  async take(
    mac: Mac,
    wish: Ipv4 | undefined,
    claim: (ip: Ipv4) => Promise<Ipv4 | undefined>,
  ): Promise<Ipv4 | undefined> {
    for (let waited = false; ;) {
      if (this.line.size < LINE / 2) {
        const refill = this.refill()
        if (this.line.size === 0) await refill
        else refill.catch(() => undefined)
      }
      const first = this.line.keys().next().value
      // In a burst, others may have emptied the line while we waited for it.
      if (first === undefined && this.exhaustedAt === undefined) continue
      if (first === undefined) {
        if (waited) return undefined
        // A client that asks several times at once is about to give back all but one.
        await this.lastClaim?.catch(() => undefined)
        waited = true
        continue
      }
      const ip = wish !== undefined && this.line.has(wish) ? wish : first
      const probedAt = this.line.get(ip) ?? 0
      this.line.delete(ip)
      if (!this.contains(ip)) continue
      if (this.deps.clock() - probedAt > PROBE_FRESH_MS) this.occupancy.askAgain(ip)
      const user = this.occupancy.userOf(ip, mac)
      if (user !== undefined) {
        this.setAside(ip, user)
        continue
      }
      const held = await (this.lastClaim = claim(ip))
      if (held === undefined) continue
      if (held !== ip) this.line.set(ip, probedAt)
      return held
    }
  }

  setAside(ip: Ipv4, user: string): void {
    this.line.delete(ip)
    if (!this.inUse.has(ip)) this.deps.onInUse(ip, user)
    this.inUse.add(ip)
  }

  /** An address has been given back, so a full pool is full no longer. */
  released(ip: Ipv4): void {
    this.occupancy.forget(ip)
    this.exhaustedAt = undefined
  }

  get probing(): boolean {
    return this.timer !== undefined
  }

  /** Lines up and probes from scratch, as after a cable has been plugged in. */
  async start(probe: ((onSeen: OnSeen) => Probe) | undefined): Promise<void> {
    this.stop()
    this.occupancy.use(probe)
    if (probe) this.timer = setInterval(() => void this.tick().catch(() => undefined), TICK_MS).unref()
    this.line.clear()
    this.afresh = true
    this.inUse.clear()
    this.exhaustedAt = undefined
    await this.refill()
  }

  stop(): void {
    clearInterval(this.timer)
    this.timer = undefined
    this.occupancy.use(undefined)
  }

  /** Keeps what is known of the front of the line fresh. */
  private async tick(): Promise<void> {
    if (this.line.size === 0) await this.refill()
    else if (this.deps.clock() - this.recheckedAt > RECHECK_IN_USE_MS) this.recheckInUse()
    this.occupancy.ask([...this.line.keys()].slice(0, FRONT))
  }

  private refill(): Promise<void> {
    // A short line is not worth searching a whole range for: it is topped up when it has run out.
    const { exhaustedAt } = this
    if (exhaustedAt !== undefined && (this.line.size > 0 || this.deps.clock() - exhaustedAt < FULL_FOR_MS))
      return Promise.resolve()
    return (this.refilling ??= this.search().finally(() => (this.refilling = undefined)))
  }

  private async search(): Promise<void> {
    const { store, range, clock, isExcluded } = this.deps
    if (this.exhaustedAt !== undefined) this.recheckInUse()
    const count = LINE - this.line.size
    const skip = (ip: Ipv4): boolean => this.line.has(ip) || this.inUse.has(ip) || isExcluded(ip)
    const { afresh } = this
    this.afresh = false
    const found = await store.freeAddresses({ range, count, now: clock(), skip, afresh })
    this.exhaustedAt = found.length < count ? clock() : undefined
    this.occupancy.ask(found)
    for (const ip of found) this.line.set(ip, clock())
  }

  private recheckInUse(): void {
    this.recheckedAt = this.deps.clock()
    for (const ip of this.inUse) if (this.occupancy.userOf(ip) === undefined) this.inUse.delete(ip)
    this.occupancy.ask(this.inUse)
  }
}
