import type { MachineView } from '../http/admin/api-types.js'
import { h, span } from './dom.js'

type Stage = NonNullable<MachineView['stage']>

const STAGES: Readonly<Record<Stage, readonly [label: string, tone: string]>> = {
  powered: ['Powered on', 'busy'],
  off: ['Powered off', 'dim'],
  offered: ['Offered', 'busy'],
  leased: ['Leased', 'dim'],
  loader: ['Loader', 'busy'],
  script: ['Script', 'busy'],
  menu: ['Menu', 'dim'],
  job: ['Job', 'busy'],
  cell: ['Cell', 'busy'],
  download: ['Download', 'busy'],
  done: ['Done', 'good'],
  released: ['Released', 'dim'],
  refused: ['Refused', 'warn'],
  stalled: ['Stalled', 'warn'],
  failed: ['Failed', 'error'],
  error: ['Error', 'error'],
}

export function stageBadge({ stage, stage_message }: MachineView): HTMLElement {
  const [label, tone] = stage ? STAGES[stage] : ['Seen', 'dim']
  return h('span', { class: `dot ${tone}`, title: stage_message ?? undefined }, label)
}

export function machineLink(name: string, key: string = name): HTMLElement {
  return h('a', { href: `#machines/${encodeURIComponent(key)}` }, name)
}

export function mono(text: string | null | undefined): HTMLElement {
  return span('mono', text)
}
