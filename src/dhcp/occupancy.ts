import type { Clock } from '../base/time.js'
import { inRange, type Ipv4, type Range } from '../net/ipv4.js'
import type { Mac } from '../net/mac.js'
import type { OnSeen, Probe } from '../net/probes.js'

interface Answer {
  readonly mac: Mac | undefined
  /** When we asked again, if it has not answered since. */
  doubtedAt?: number
}

const ANSWER_WITHIN_MS = 700
/** Answers that are not collected overflow the socket. */
const ASKED_AT_ONCE = 32

/** Which addresses of a range something answers on. No call waits for the network. */
export class Occupancy {
  private readonly answers = new Map<Ipv4, Answer>()
  private probe: Probe | undefined
  /** In a burst, once a millisecond is often enough to look for answers. */
  private collectedAt: number | undefined

  constructor(
    private readonly range: Range,
    private readonly clock: Clock,
  ) {}

  /** Starts over with another probe, or with none. */
  use(create: ((onSeen: OnSeen) => Probe) | undefined): void {
    this.probe?.close()
    this.answers.clear()
    this.probe = create?.((ip, mac) => {
      if (inRange(this.range, ip)) this.answers.set(ip, { mac })
    })
  }

  ask(addresses: Iterable<Ipv4>): void {
    if (!this.probe) return
    const all = [...addresses]
    for (let at = 0; at < all.length; at += ASKED_AT_ONCE) {
      this.probe.collect()
      const some = all.slice(at, at + ASKED_AT_ONCE)
      for (const ip of some) {
        const answer = this.answers.get(ip)
        if (answer) answer.doubtedAt ??= this.clock()
      }
      this.probe.ask(some)
    }
  }

  /** One more look at an address that is about to be offered. The answer is in by the time it is requested. */
  askAgain(ip: Ipv4): void {
    if (!this.probe?.light) return
    this.probe.ask([ip])
    this.collectedAt = undefined
  }

  /** Who, other than `except`, is using an address. */
  userOf(ip: Ipv4, except?: Mac): string | undefined {
    const now = this.clock()
    if (now !== this.collectedAt) this.probe?.collect()
    this.collectedAt = now
    const answer = this.answers.get(ip)
    if (!answer || (except !== undefined && answer.mac === except)) return undefined
    if (answer.doubtedAt === undefined || now - answer.doubtedAt < ANSWER_WITHIN_MS)
      return answer.mac ?? 'another device'
    this.answers.delete(ip)
    return undefined
  }

  forget(ip: Ipv4): void {
    this.probe?.collect()
    this.answers.delete(ip)
  }
}
