import { LRUCache } from 'lru-cache'
import { sameSecret } from '../base/token.js'
import type { EventLog } from '../events/event-log.js'
import type { Job } from '../store/records.js'
import type { Store } from '../store/store.js'
import type { Report } from './job-states.js'
import { tokenOwner } from './tokens.js'

const MOST_KEPT = 10_000

/** Outcomes that came while the store was away, from senders that cannot try again. They are stored on its return. */
export class LateReports {
  /** By the token of the boot. */
  private readonly waiting = new LRUCache<string, { readonly id: number; readonly report: Report }>({
    max: MOST_KEPT,
  })
  private delivering: Promise<void> | undefined

  constructor(
    private readonly store: Store,
    private readonly eventLog: EventLog,
    private readonly report: (job: Job, report: Report) => Promise<unknown>,
  ) {
    store.peers.onHealthy(() => void this.deliver()?.catch(() => undefined))
  }

  /** The token is checked on delivery. The first outcome stands. */
  add(token: string, report: Report): void {
    const owner = tokenOwner(token)
    if (!owner || !('job' in owner) || this.waiting.has(token)) return
    this.waiting.set(token, { id: owner.job, report })
    this.eventLog.record(`job ${owner.job}`, {
      type: 'late-report',
      outcome: report.outcome,
      message: report.message,
    })
  }

  /** Undefined if nothing waits. Rejects if the store is still away. */
  deliver(): Promise<void> | undefined {
    if (this.waiting.size === 0) return undefined
    return (this.delivering ??= this.deliverAll().finally(() => (this.delivering = undefined)))
  }

  private async deliverAll(): Promise<void> {
    for (const [token, { id, report }] of [...this.waiting.entries()]) {
      // Unlike a plain read, this waits for a commit that is still under way.
      const seen: Job[] = []
      await this.store.changeJob(id, (job) => void seen.push(job))
      const job = seen.at(-1)
      if (job?.boot && sameSecret(job.boot.token, token)) await this.report(job, report)
      this.waiting.delete(token)
    }
  }
}
