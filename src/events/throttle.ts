import type { Logger } from '../base/log.js'
import { MINUTE, type Clock } from '../base/time.js'

/** How many are let through in a minute. */
export interface Quota {
  readonly perSender: number
  readonly perReason: number
  readonly inAll: number
}

/** For the log, which people read. One sender or one reason cannot crowd out the others. */
export const LOG_QUOTA: Quota = { perSender: 10, perReason: 20, inAll: 60 }

/** For history, where each machine of a rack must have its reason. */
export const HISTORY_QUOTA: Quota = { perSender: 20, perReason: 1000, inAll: 1000 }

/** Bounds what packets that get no answer can write. A sender's reason is let through once a minute. */
export class Throttle {
  private readonly bySender = new Map<string, string[]>()
  private readonly byReason = new Map<string, number>()
  private count = 0
  private isOver = false
  private since = -Infinity

  constructor(
    private readonly quota: Quota,
    private readonly clock: Clock,
    /** Called for the first in a minute that is over the quota. */
    private readonly onOver: () => void = () => undefined,
  ) {}

  admits(sender: string, reason: string): boolean {
    const now = this.clock()
    if (Math.abs(now - this.since) >= MINUTE) this.reset(now)
    const [own = [], alike = 0] = [this.bySender.get(sender), this.byReason.get(reason)]
    if (own.includes(reason)) return false
    const { perSender, perReason, inAll } = this.quota
    if (own.length >= perSender || alike >= perReason || this.count >= inAll) {
      if (!this.isOver) this.onOver()
      this.isOver = true
      return false
    }
    this.bySender.set(sender, [...own, reason])
    this.byReason.set(reason, alike + 1)
    this.count++
    return true
  }

  private reset(now: number): void {
    this.bySender.clear()
    this.byReason.clear()
    this.count = 0
    this.isOver = false
    this.since = now
  }
}

/** Says why packets get no answer. What is over the quota is logged only under DEBUG. */
export class Unanswered {
  private readonly lines: Throttle
  readonly events: Throttle

  constructor(
    protocol: string,
    private readonly log: Logger,
    clock: Clock,
  ) {
    const onOver = (): void =>
      log.info(
        {},
        `More ${protocol} packets are ignored or refused than are listed this minute; DEBUG=1 lists all`,
      )
    this.lines = new Throttle(LOG_QUOTA, clock, onOver)
    this.events = new Throttle(HISTORY_QUOTA, clock, onOver)
  }

  /** `sender` is a MAC or an address. */
  tell(sender: string, message: string): void {
    this.log[this.lines.admits(sender, message) ? 'info' : 'debug']({ machine: sender }, message)
  }
}
