import type { EventLog } from '../events/event-log.js'
import type { Report } from '../jobs/job-states.js'
import type { Queues } from '../jobs/queues.js'
import type { Ipv4 } from '../net/ipv4.js'
import type { Job } from '../store/records.js'
import type { Caller, Callers } from './callers.js'

export interface ReportOptions {
  readonly queues: Pick<Queues, 'report' | 'late'>
  readonly callers: Pick<Callers, 'byToken'>
  readonly eventLog: Pick<EventLog, 'record'>
}

/** A cell that was chosen at the menu has no job, so its report goes into the history only. */
export async function report(
  { queues, eventLog }: ReportOptions,
  { job, machine }: Caller,
  given: Report,
): Promise<Job | undefined> {
  if (job) return queues.report(job, given)
  const { outcome, message } = given
  const result = given.result === undefined ? undefined : JSON.stringify(given.result)
  if (machine) eventLog.record(machine, { type: 'report', outcome, message, result })
  return undefined
}

/** A loader cannot try again, so what cannot be stored now is stored later. Otherwise the next job would follow a failed one. */
export async function reportOnce(
  deps: ReportOptions,
  token: string,
  ip: Ipv4 | undefined,
  given: Report,
): Promise<void> {
  try {
    const caller = await deps.callers.byToken(token, ip)
    if (caller) await report(deps, caller, given)
  } catch (error) {
    deps.queues.late.add(token, given)
    throw error
  }
}
