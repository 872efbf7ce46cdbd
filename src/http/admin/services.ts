import type { Logger } from '../../base/log.js'
import type { Params } from '../../base/params.js'
import type { Clock } from '../../base/time.js'
import type { EventLog } from '../../events/event-log.js'
import type { Queues } from '../../jobs/queues.js'
import type { Adopted, HostChange } from '../../machines/adoption/adoption.js'
import type { Directory } from '../../machines/look-up.js'
import type { Inventories } from '../../machines/selection/inventories.js'
import type { PowerRequest } from '../../power/power.js'
import type { Rendered } from '../../render/handler.js'
import type { FreshSite } from '../../site/site.js'
import type { Job } from '../../store/records.js'
import type { FirmwareName } from './api-requests.js'
import type { ExplanationView, PowerStatusView, PowerView, StatusView } from './api-types.js'

/** What administration needs of a running appliance, whose other protocols HTTP does not know. */
export interface AdminServices extends Directory {
  /** As `site`, but looks for edits first. */
  readonly freshSite: FreshSite
  readonly queues: Queues
  readonly inventories: Inventories
  readonly eventLog: EventLog
  readonly log: Logger
  readonly clock: Clock
  /** Warnings of what will keep these jobs from working. */
  preflight(jobs: readonly Job[]): Promise<string[]>
  status(): Promise<StatusView>
  explain(name: string, firmware: FirmwareName | undefined): Promise<ExplanationView>
  power(name: string, asked: PowerRequest): Promise<PowerView>
  powerStatus(name: string): Promise<PowerStatusView>
  setHost(name: string, change: HostChange): Promise<Adopted>
  metrics(): Promise<{ readonly type: string; readonly text: string }>
  preview(target: string, machine: string | undefined, params: Params): Promise<Rendered>
  readonly stopping: AbortSignal
}
