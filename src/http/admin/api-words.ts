import { describeDisks, formatMemory, installedMemory, isInventory } from '../../base/inventory.js'
import { textOf } from '../../base/params.js'
import { formatDuration, MINUTE, SECOND } from '../../base/time.js'
import type {
  AdoptedView,
  CellView,
  EventView,
  HistoryView,
  JobView,
  MachineView,
  StatusView,
} from './api-types.js'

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

export function describeModel({ manufacturer, product }: MachineView): string {
  return [manufacturer, product].filter(Boolean).join(' ')
}

export function describeQueue({ queue: { state, length, cell, waiting, progress } }: MachineView): string {
  return state === 'empty'
    ? ''
    : `${waiting && state === 'queued' ? 'waiting' : state}: ${cell ?? ''}${progress ? ` ${progress.percent}%` : ''}${length > 1 ? ` +${length - 1}` : ''}`
}

export function isOpen({ state }: JobView): boolean {
  return state === 'queued' || state === 'running' || state === 'failed'
}

export function describeJobState({ state, tries, attempts, waiting }: JobView): string {
  if (waiting && state === 'queued') return 'waiting'
  return state === 'running' ? `running ${tries}/${attempts}` : state === 'failed' ? 'failed, held' : state
}

export function describeParams({ params }: Pick<JobView, 'params'>): string {
  return Object.entries(params)
    .map(([key, value]) => `${key}=${textOf(value) ?? JSON.stringify(value)}`)
    .join(' ')
}

export function troublesOf({ troubles, config_errors, links }: StatusView): string[] {
  return [
    ...troubles,
    ...config_errors.slice(0, 3).map((error) => `${error} The last good configuration is still in force.`),
    ...links.flatMap(({ name, mode, rivals }) =>
      mode === 'full' && rivals.length > 0
        ? `Another DHCP server, ${rivals.join(', ')}, has answered on ${name}.`
        : [],
    ),
  ]
}

/** A failed job has had its attention once the queue is no longer held. */
export function needsAttention({ stage, queue }: MachineView): boolean {
  return (
    queue.state === 'held' ||
    queue.waiting !== null ||
    stage === 'stalled' ||
    stage === 'refused' ||
    stage === 'error'
  )
}

/** One line on how far a job has come, or how it ended. */
export function describeOutcome({ progress, message, result }: JobView): string {
  if (progress) return `${progress.percent}% ${progress.text}`.trim()
  const lines = message?.split('\n').filter((line) => line.trim()) ?? []
  if (lines.length > 0) return `${lines[0] ?? ''}${lines.length > 1 ? ` (${lines.length} lines)` : ''}`
  if (!isInventory(result)) return result === null ? '' : JSON.stringify(result).slice(0, 200)
  return `memory ${formatMemory(installedMemory(result) ?? 0)}, disks ${describeDisks(result)}`
}

/** What a job printed, said and returned, each under a title. An inventory has words of its own. */
export function outputOf(
  { message, result }: JobView,
  lines: readonly string[],
): [title: string, text: string][] {
  const said = message?.split(/\r?\n/) ?? []
  // The worker's report repeats the end of the output.
  const repeated = said.findIndex((_, from) =>
    said.slice(from).every((line) => !line.trim() || lines.includes(line)),
  )
  const parts = {
    Output: lines.join('\n'),
    Message: said.slice(0, repeated < 0 ? undefined : repeated).join('\n'),
    Result: result === null || isInventory(result) ? '' : JSON.stringify(result, null, 2),
  }
  return Object.entries(parts).filter(([, text]) => text !== '')
}

export function describeAdopted({ host, machine, changed }: AdoptedView): string {
  const facts = [host.ip, host.tags.length > 0 && `tags ${host.tags.join(', ')}`].filter(Boolean).join('; ')
  const later = changed && host.ip !== null && machine?.ip && machine.ip !== host.ip
  return (
    `${host.name ?? machine?.name ?? host.id}${facts && ` (${facts})`} is ${changed ? 'now' : 'already'} listed at ${host.place}.` +
    (later ? ' It gets that address when it next asks for one.' : '')
  )
}

export function describeCell({ label, menu, symbol }: CellView): string {
  return menu === null ? (label === symbol ? '' : label) : `${menu}: ${label}`
}

/** A cell's args. One with no default is there to be given. */
export function describeArgs({ args }: CellView): string[] {
  return Object.entries(args).map(([key, value]) =>
    value === null ? key : describeParams({ params: { [key]: value } }),
  )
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
