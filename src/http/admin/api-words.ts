import { textOf } from '../../base/params.js'
import { formatDuration, MINUTE, SECOND } from '../../base/time.js'
import type { EventView, HistoryView, JobView, MachineView } from './api-types.js'

// How the API's values are put to people, the same on the command line and on the dashboard.

/** A silence this long parts one boot from the next. */
const PAUSE_MS = 5 * MINUTE

/** `3 min ago` or `in 58 min`. */
export function relativeTime(iso: string): string {
  const ms = Date.parse(iso) - Date.now()
  if (Math.abs(ms) < SECOND) return 'now'
  const span = formatDuration(Math.round(Math.abs(ms) / SECOND) * SECOND)
  return ms > 0 ? `in ${span}` : `${span} ago`
}

export function describeKind({ platform, arch }: MachineView): string {
  return platform === 'efi' ? `efi ${arch ?? ''}`.trim() : (platform ?? '')
}

export function describeQueue({ queue: { state, length, cell, waiting } }: MachineView): string {
  return state === 'empty'
    ? ''
    : `${waiting && state === 'queued' ? 'waiting' : state}: ${cell ?? ''}${length > 1 ? ` +${length - 1}` : ''}`
}

export function describeJobState({ state, tries, attempts, waiting }: JobView): string {
  if (waiting && state === 'queued') return 'waiting'
  return state === 'running' ? `running ${tries}/${attempts}` : state === 'failed' ? 'failed, held' : state
}

export function describeParams({ params }: JobView): string {
  return Object.entries(params)
    .map(([key, value]) => `${key}=${textOf(value) ?? JSON.stringify(value)}`)
    .join(' ')
}

export interface EventTime {
  /** Set on the first event of a day, and after a pause. */
  readonly heading: string | undefined
  readonly time: string
  /** Since the event before. */
  readonly gap: string
}

/** In local time. */
export function eventTime(event: EventView, previous: EventView | undefined): EventTime {
  const at = new Date(event.at)
  const ms = previous ? Math.max(0, at.getTime() - Date.parse(previous.at)) : Infinity
  const fresh = !previous || ms >= PAUSE_MS || new Date(previous.at).getDate() !== at.getDate()
  return {
    heading: fresh ? `${at.toDateString()}${previous ? `, ${formatDuration(ms)} later` : ''}` : undefined,
    time: at.toTimeString().slice(0, 8),
    gap: fresh ? '' : `+${formatDuration(ms)}`,
  }
}

/** What should happen next, unless the history has said that it did not. */
export function describeWait({ waiting, events }: HistoryView): string | undefined {
  if (!waiting || events.some(({ kind, at }) => kind === 'stall' && at >= waiting.since)) return undefined
  return waiting.stalled
    ? `Stalled: ${waiting.symptom}. Usually ${waiting.cause}.`
    : `Waiting for ${waiting.for}. If it stops here, ${waiting.symptom}: usually ${waiting.cause}.`
}
