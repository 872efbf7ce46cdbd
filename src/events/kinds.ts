import type { MachineEvent } from '../store/records.js'

/** How far a machine has come, by the kind of its last event. Other kinds leave the stage as it was. */
const STAGES_BY_KIND = {
  power: 'powered',
  off: 'off',
  offer: 'offered',
  lease: 'leased',
  loader: 'loader',
  script: 'script',
  menu: 'menu',
  started: 'job',
  cell: 'cell',
  download: 'download',
  done: 'done',
  release: 'released',
  refusal: 'refused',
  failed: 'failed',
  error: 'error',
  stall: 'stalled',
} as const

export type Stage = (typeof STAGES_BY_KIND)[keyof typeof STAGES_BY_KIND]

/** The coarse sort of an event, by which history is filed and counted. */
export type EventKind = keyof typeof STAGES_BY_KIND | (typeof OTHER_KINDS)[number]

const OTHER_KINDS = ['new', 'note', 'queued', 'queue', 'syslog'] as const

export const STAGES: readonly Stage[] = Object.values(STAGES_BY_KIND)
export const STAGE_KINDS: readonly string[] = Object.keys(STAGES_BY_KIND)
export const EVENT_KINDS: readonly string[] = [...STAGE_KINDS, ...OTHER_KINDS]

export function stageOf({ kind }: Pick<MachineEvent, 'kind'>): Stage | undefined {
  return (STAGES_BY_KIND as Partial<Record<string, Stage>>)[kind]
}
