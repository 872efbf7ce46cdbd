import type { Params } from '../base/params.js'
import type { JobState } from '../store/records.js'

// What the JSON API returns. Times are ISO 8601.

export interface JobView {
  readonly id: number
  /** The name that it was queued under. */
  readonly machine: string
  readonly cell: string
  readonly params: Params
  readonly state: JobState
  readonly until: 'started' | 'done'
  readonly attempts: number
  readonly tries: number
  readonly queued_at: string
  readonly started_at: string | null
  readonly ended_at: string | null
  readonly message: string | null
  readonly result: unknown
}

export interface QueuedView {
  readonly jobs: readonly JobView[]
  readonly warnings: readonly string[]
}

export interface LeaseView {
  readonly ip: string
  readonly mac: string
  readonly state: 'offered' | 'bound' | 'released' | 'declined' | 'expired'
  readonly expires: string
  /** The host's name, else the SKU, else the name that the client sent. */
  readonly name: string | null
}

export interface MachineView {
  readonly id: string
  readonly name: string
  readonly sku: string | null
  readonly macs: readonly string[]
  readonly ip: string | null
  readonly serial: string | null
  readonly uuid: string | null
  readonly manufacturer: string | null
  readonly product: string | null
  readonly platform: string | null
  readonly arch: string | null
  readonly first_seen: string
  readonly last_seen: string
  /** The MACs of other machines that claim the same serial. */
  readonly shares_serial_with: readonly string[]
}
