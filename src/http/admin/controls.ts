import type { PowerRequest } from '../../power/power.js'
import type { FirmwareName } from './api-requests.js'
import type { ExplanationView, PowerView, StatusView } from './api-types.js'

/** What administration needs from the rest of a running appliance, whose protocols HTTP does not know. */
export interface Controls {
  status(): Promise<StatusView>
  explain(name: string, firmware: FirmwareName | undefined): Promise<ExplanationView>
  power(name: string, asked: PowerRequest): Promise<PowerView>
  metrics(): Promise<{ readonly type: string; readonly text: string }>
  /** The base URL that a machine of this name would be given. */
  urlFor(name: string | undefined): Promise<string>
  readonly stopping: AbortSignal
}
