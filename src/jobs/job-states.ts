import { plural } from '../base/text.js'
import type { Boot, Job } from '../store/records.js'

// The life of a job, as pure functions. docs/queues.md describes it.

const MOST_NONCES = 20

/** The job as handed out to the machine that it is pinned to. */
export function started(job: Job, boot: Boot): Job {
  const state = job.until === 'done' ? 'running' : 'started'
  const endedAt = state === 'started' ? boot.at : undefined
  const nonces =
    boot.nonce === undefined ? job.nonces : [...(job.nonces ?? []), boot.nonce].slice(-MOST_NONCES)
  return {
    ...job,
    progress: undefined,
    state,
    tries: job.tries + 1,
    machine: job.pin,
    boot,
    nonces,
    startedAt: boot.at,
    endedAt,
  }
}

export interface Report {
  readonly outcome: 'done' | 'failed'
  readonly message?: string | undefined
  readonly result?: unknown
}

/** Out on a machine, with no outcome yet. */
export function isActive({ state }: Job): boolean {
  return state === 'running' || state === 'started'
}

export function ended(job: Job, { outcome, message, result }: Report, now: number): Job {
  return { ...job, state: outcome, message, result, progress: undefined, endedAt: now }
}

export function exhaustion({ attempts }: Job): Report {
  return { outcome: 'failed', message: `It did not report done within ${plural(attempts, 'boot')}.` }
}

/** As new. Without its boot, callbacks from the earlier run no longer reach it. */
export function requeued(job: Job): Job {
  const cleared = {
    boot: undefined,
    message: undefined,
    result: undefined,
    progress: undefined,
    startedAt: undefined,
    endedAt: undefined,
  }
  return { ...job, ...cleared, state: 'queued', tries: 0 }
}

export function describeJob({ id, cell }: Job): string {
  return `job ${id} (${cell})`
}
