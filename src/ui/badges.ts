import type { JobView, MachineView } from '../http/admin/api-types.js'
import { h, span, type Child } from './dom.js'

type Stage = NonNullable<MachineView['stage']>

const STAGES: Readonly<Record<Stage, readonly [label: string, tone: string]>> = {
  powered: ['Powered on', 'busy'],
  off: ['Powered off', 'dim'],
  offered: ['Connecting', 'busy'],
  leased: ['Leased', 'dim'],
  loader: ['Loading iPXE', 'busy'],
  script: ['Starting', 'busy'],
  menu: ['At the menu', 'dim'],
  job: ['Starting a job', 'busy'],
  cell: ['Booting', 'busy'],
  download: ['Downloading', 'busy'],
  done: ['Done', 'good'],
  released: ['Disconnected', 'dim'],
  refused: ['No address', 'warn'],
  stalled: ['Stalled', 'warn'],
  failed: ['Failed', 'error'],
  error: ['Error', 'error'],
}

export function stageLabel({ stage, queue }: MachineView): string {
  // A job fetches its files at the start, and may then run for hours.
  if (queue.state === 'running' && (stage === 'cell' || (stage === 'download' && queue.progress)))
    return 'Running'
  return stage ? STAGES[stage][0] : 'Seen'
}

export function stageBadge(machine: MachineView): HTMLElement {
  const { stage, stage_message } = machine
  return h(
    'span',
    { class: `dot ${stage ? STAGES[stage][1] : 'dim'}`, title: stage_message ?? undefined },
    stageLabel(machine),
  )
}

export function progressBar(progress: JobView['progress']): Child {
  return (
    progress &&
    h('progress', { max: '100', value: String(progress.percent), 'aria-label': progress.text || 'Progress' })
  )
}

export function machineLink(name: string, key: string = name): HTMLElement {
  return h('a', { href: `#machines/${encodeURIComponent(key)}` }, name)
}

export function mono(text: string | null | undefined): HTMLElement {
  return span('mono', text)
}
