import type { WaitingJob } from './doubts.js'
import type { EventKind } from './kinds.js'
import type { StepName } from './steps.js'

// What can happen to a machine. These fields are stored, and the API and webhooks carry them, so
// they may be added to and never changed. docs/events.md lists them.

/** What a DHCP answer tells a booting client to fetch. */
export interface BootOffer {
  readonly client: 'pxe' | 'http' | 'ipxe' | 'limited-ipxe' | 'switch'
  readonly file?: string | undefined
  readonly reason: string
  /** Whether `reason` is something to put right. */
  readonly trouble?: true | undefined
}

interface OfJob {
  job: number
  cell: string
}

interface Outcome {
  outcome: 'done' | 'failed'
  message?: string | undefined
}

interface Fields {
  new: object
  identified: { sku: string }
  offer: { ip: string; network: string; note?: string | undefined; boot?: BootOffer | undefined }
  'proxy-offer': { port: number; boot?: BootOffer | undefined }
  lease: { ip: string; ms: number }
  release: { ip: string }
  decline: { ip: string }
  nak: { reason: string }
  'pool-full': { reason: string }
  'no-loader': { reason: string }
  ignored: { firmware: string }
  'switch-ignored': { platform: string }
  transfer: { file: string; by: 'TFTP' | 'HTTP'; loader: boolean; bytes: number; ms: number; resent?: number }
  'tftp-failed': { file: string; reason: string }
  'http-failed': { file: string; bytes: number; ms: number }
  'entry-script': object
  'secure-boot': { on: boolean }
  'loader-failed': object
  redirect: { file: string }
  bootstrap: { cell: string; file: string; reason: string }
  'site-bootstrap': { template: string; file?: string; reason?: string }
  menu: { selected?: string | undefined; reason: string }
  'local-disk': { grub: boolean }
  'no-local-disk': object
  cell: { template: string; status: number }
  'job-queued': OfJob
  'job-removed': OfJob
  'job-retried': OfJob
  'job-skipped': OfJob
  'job-assigned': OfJob
  'job-waiting': WaitingJob
  'job-started': OfJob & {
    attempt?: number
    attempts?: number
    stall_ms?: number | undefined
    worker?: boolean | undefined
  }
  'job-ended': OfJob & Outcome
  report: Outcome & { result?: string | undefined }
  'late-report': Outcome
  'shared-serial': { mac: string; others: readonly string[] }
  output: { job?: number | undefined; text: string }
  progress: { job?: number | undefined; percent: number; text: string }
  alive: object
  forgotten: object
  merged: { old: string }
  stall: { step: StepName }
  redfish: { action: 'on' | 'cycle' | 'off'; resets: readonly string[]; netboot: boolean }
  ipmi: { action: 'on' | 'cycle' | 'off'; netboot: boolean; mode?: 'uefi' | 'bios' | undefined }
  wake: { macs: readonly string[]; networks: readonly string[] }
  /** These pass on the words of an error or of a device. */
  syslog: { text: string; level?: Level }
  note: { text: string; level?: Level }
  error: { text: string }
}

export type Level = 'warn' | 'error' | undefined

export type EventType = keyof Fields

export type EventData<Type extends EventType = EventType> = {
  [Own in Type]: Readonly<{ type: Own } & Fields[Own]>
}[Type]

/** An event as the log, the history and listeners get it. */
export interface WordedEvent {
  readonly data: EventData
  readonly kind: EventKind
  readonly message: string
  readonly level: Level
}
