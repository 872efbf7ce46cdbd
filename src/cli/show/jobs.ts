import { isInventory } from '../../base/inventory.js'
import { hardwareLines } from '../../http/admin/api-hardware.js'
import type { JobView, OutputView } from '../../http/admin/api-types.js'
import { describeJobState, describeOutcome, describeParams, outputOf } from '../../http/admin/api-words.js'
import { Client, encoded } from '../client.js'
import type { ClientOptions } from '../options.js'
import { print, printJson, relativeTime } from '../output.js'
import { formatFacts, formatTable, type Columns } from './table.js'

const COLUMNS: Columns<JobView> = {
  JOB: (job) => job.id,
  MACHINE: (job) => job.machine_name,
  CELL: (job) => job.cell,
  STATE: describeJobState,
  QUEUED: (job) => relativeTime(job.queued_at),
  ARGS: describeParams,
  MESSAGE: describeOutcome,
}

export function formatJobs(jobs: readonly JobView[], without: readonly string[] = []): string {
  const columns = Object.entries(COLUMNS).filter(([title]) => !without.includes(title))
  return formatTable(jobs, Object.fromEntries(columns), ['QUEUED', 'ARGS'])
}

/** One job, with its output and its result. */
export async function showJob(id: string, options: ClientOptions): Promise<void> {
  const client = new Client(options)
  const job = await client.call<JobView>('GET', encoded`/jobs/${id}`)
  const { lines } = await client.call<OutputView>('GET', encoded`/jobs/${id}/output`)
  if (options.json) return printJson({ ...job, output: lines })
  const { progress, result } = job
  print(
    formatFacts([
      ['Job', `${job.id}: ${job.cell} for ${job.machine_name}`],
      ['Args', describeParams(job)],
      ['State', describeJobState(job)],
      ['Waiting', job.waiting],
      ['Progress', progress && describeOutcome(job)],
      ['Queued', relativeTime(job.queued_at)],
      ['Started', job.started_at && relativeTime(job.started_at)],
      ['Ended', job.ended_at && relativeTime(job.ended_at)],
    ]),
  )
  for (const [title, text] of outputOf(job, lines)) print(`\n${title}:\n${text}`)
  if (isInventory(result)) print(`\nResult:\n${formatFacts(hardwareLines(result))}`)
}
