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

export const STAGES: readonly Stage[] = Object.values(STAGES_BY_KIND)
export const STAGE_KINDS: readonly string[] = Object.keys(STAGES_BY_KIND)

export function stageOf({ kind }: Pick<MachineEvent, 'kind'>): Stage | undefined {
  return (STAGES_BY_KIND as Partial<Record<string, Stage>>)[kind]
}

export interface Offer {
  readonly proxy: boolean
  /** The boot file, and the kind of client that it was for. */
  readonly file: string | undefined
  readonly client: string | undefined
}

/** What an `offer` event says. A history holds sentences, so this reads the one that dhcp/decide.ts writes. */
export function readOffer({ message }: Pick<MachineEvent, 'message'>): Offer {
  const [, file, client] = / with (\S+)(?: by TFTP[^,]*)?, to (.+)/.exec(message) ?? []
  return { proxy: message.startsWith('Answered'), file, client }
}
