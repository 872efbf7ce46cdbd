import { plural } from '../base/text.js'
import type { Boot, Job, JobState, Machine } from '../store/records.js'

// The life of a job, as pure functions. docs/queues.md draws it.

const RANK: Partial<Record<JobState, number>> = { failed: 0, running: 1 }

/** Front first. With `machine`, without the jobs that are pinned to another. */
export function inQueueOrder(open: readonly Job[], machine?: string): Job[] {
  return open
    .filter(({ pin }) => pin === undefined || machine === undefined || pin === machine)
    .sort((a, b) => (RANK[a.state] ?? 2) - (RANK[b.state] ?? 2) || a.id - b.id)
}

export type QueueHead =
  { readonly kind: 'empty' } | { readonly kind: 'take' | 'held' | 'exhausted'; readonly job: Job }

/** What a machine that boots now finds at the front of its queue. */
export function queueHead(open: readonly Job[], machine: string): QueueHead {
  const [job] = inQueueOrder(open, machine)
  if (!job) return { kind: 'empty' }
  if (job.state === 'failed') return { kind: 'held', job }
  return { kind: job.state === 'running' && job.tries >= job.attempts ? 'exhausted' : 'take', job }
}

/** Whether this name of a machine is one that another machine could also claim. */
export function couldBeShared(machine: Machine, key: string): boolean {
  return machine.keys.includes(key)
}

/** The job as handed out, and the entries that follow it, which now belong to this machine. */
export function started(job: Job, open: readonly Job[], machine: Machine, boot: Boot): Job[] {
  const pinned = (own: Job): Job => (couldBeShared(machine, own.key) ? { ...own, pin: machine.id } : own)
  const state = job.until === 'done' ? 'running' : 'started'
  const followers = open.filter(
    (other) => other.id !== job.id && other.pin === undefined && couldBeShared(machine, other.key),
  )
  const endedAt = state === 'started' ? boot.at : undefined
  return [
    { ...pinned(job), state, tries: job.tries + 1, machine: machine.id, boot, startedAt: boot.at, endedAt },
    ...followers.map(pinned),
  ]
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
  return { ...job, state: outcome, message, result, endedAt: now }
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
    startedAt: undefined,
    endedAt: undefined,
  }
  return { ...job, ...cleared, state: 'queued', tries: 0 }
}

export function describeJob({ id, cell }: Job): string {
  return `job ${id} (${cell})`
}
