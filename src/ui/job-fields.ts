import { plural } from '../base/text.js'
import type { QueuedView } from '../http/admin/api-types.js'
import type { Api } from './api.js'
import { CellChoice, paramsInput, parseParams } from './cell-fields.js'
import { h, type Said } from './dom.js'

/** Whom a job is for. With an id, it goes to that machine whatever the name means by then. */
export interface Target {
  readonly machine: string
  readonly machine_id?: string | undefined
  readonly host_id?: string | undefined
}

/** What to queue: a cell, its args, and when the job ends. */
export class JobFields {
  readonly labels: readonly HTMLElement[]
  private readonly cell: CellChoice
  private readonly params = paramsInput()
  private readonly until = h(
    'select',
    {},
    h('option', { value: '' }, 'as the cell says'),
    h('option', { value: 'started' }, 'once started'),
    h('option', { value: 'done' }, 'once reported'),
  )

  constructor(private readonly api: Api) {
    this.cell = new CellChoice(api, () => true)
    this.labels = [
      h('label', {}, 'Cell', this.cell.element),
      h('label', {}, 'Args', this.params),
      h('label', {}, 'The job ends', this.until),
    ]
  }

  get symbol(): string {
    return this.cell.element.value
  }

  loadCells(): void {
    this.cell.refresh().catch(() => undefined)
  }

  /** All or none. */
  async queue(targets: readonly Target[]): Promise<Said> {
    const job = {
      cell: this.symbol,
      params: parseParams(this.params.value),
      until: this.until.value || undefined,
    }
    const { jobs, warnings } = await this.api.call<QueuedView>('POST', '/jobs', {
      jobs: targets.map((target) => ({ ...target, ...job })),
    })
    const queued =
      jobs.length === 1
        ? `Queued job ${jobs[0]?.id ?? ''}.`
        : `Queued ${job.cell} on ${plural(jobs.length, 'machine')}.`
    this.params.value = ''
    return warnings.length > 0 ? { warning: [queued, ...warnings].join('\n') } : queued
  }
}
