import type { JobView, QueuedView } from '../http/admin/api-types.js'
import { describeJobState, describeParams } from '../http/admin/api-words.js'
import type { Api } from './api.js'
import { machineLink } from './badges.js'
import { CellChoice, paramsInput, parseParams } from './cell-fields.js'
import { button, form, h, Outcome, span } from './dom.js'
import { Table, type Column } from './table.js'

const TONES: Readonly<Partial<Record<JobView['state'], string>>> = {
  running: 'busy',
  failed: 'error',
  done: 'good',
}

/** A table of jobs with what can be done to each, and the form that adds one. */
export class JobControls {
  readonly table: Table<JobView>
  readonly form: HTMLFormElement
  readonly outcome = new Outcome()
  private readonly cell: CellChoice
  private readonly machine = h('input', {
    required: '',
    placeholder: 'SKU, MAC or host name',
    spellcheck: 'false',
  })
  private readonly params = paramsInput()
  private readonly until = h(
    'select',
    {},
    h('option', { value: '' }, 'as the cell says'),
    h('option', { value: 'started' }, 'started'),
    h('option', { value: 'done' }, 'done'),
  )

  /** With `owner`, the jobs are those of one machine. */
  constructor(
    private readonly api: Api,
    private readonly onChange: () => Promise<void>,
    private readonly owner?: () => string,
  ) {
    const columns: Column<JobView>[] = [
      { title: 'Job', cell: ({ id }) => span('dim', String(id)) },
      ...(owner
        ? []
        : [
            {
              title: 'Machine',
              cell: (job: JobView) => machineLink(job.machine, job.machine_id ?? job.machine),
            },
          ]),
      { title: 'Cell', cell: ({ cell }) => cell },
      {
        title: 'State',
        cell: (job) =>
          span(`dot ${job.waiting ? 'warn' : (TONES[job.state] ?? 'dim')}`, describeJobState(job)),
      },
      {
        title: 'Details',
        cell: (job) =>
          span(
            'dim',
            [
              describeParams(job),
              job.progress && `${job.progress.percent}% ${job.progress.text}`,
              job.message,
              job.waiting,
            ]
              .filter(Boolean)
              .join(' · '),
          ),
        class: owner ? 'wrap wide' : 'wrap',
      },
      { title: 'Actions', cell: (job) => this.actionsOf(job), class: 'end' },
    ]
    this.table = new Table('Jobs', columns, ({ id }) => String(id))
    this.cell = new CellChoice(api, () => true)
    this.form = form(
      () => this.add(),
      !owner && h('label', {}, 'Machine', this.machine),
      h('label', {}, 'Cell', this.cell.element),
      h('label', {}, 'Parameters', this.params),
      h('label', {}, 'Until', this.until),
      h('button', { class: 'primary' }, 'Add job'),
    )
    this.form.addEventListener('focusin', () => this.loadCells())
    if (owner) this.loadCells()
  }

  loadCells(): void {
    this.cell.refresh().catch(() => undefined)
  }

  private actionsOf(job: JobView): HTMLElement {
    const action = (verb: string, act: () => Promise<string>): HTMLElement =>
      button(verb, () => this.change(act), `${verb} job ${job.id}`)
    const isOut = job.state === 'failed' || job.state === 'running'
    return span(
      '',
      isOut && action('Retry', () => this.atFront(job, 'retry', 'Will retry')),
      isOut && action('Skip', () => this.atFront(job, 'skip', 'Skipped')),
      (isOut || job.state === 'queued') &&
        action(
          'Remove',
          async () => `Removed job ${(await this.api.call<JobView>('DELETE', `/jobs/${job.id}`)).id}.`,
        ),
    )
  }

  /** Names the job, so that a page which is out of date cannot skip the one behind it. */
  private async atFront({ id, machine, machine_id }: JobView, verb: string, done: string): Promise<string> {
    await this.api.call('POST', `/queues/${encodeURIComponent(machine_id ?? machine)}/${verb}?job=${id}`)
    return `${done} job ${id}.`
  }

  private add(): Promise<void> {
    return this.change(async () => {
      const machine = this.owner?.() ?? this.machine.value
      const job = {
        machine,
        cell: this.cell.element.value,
        params: parseParams(this.params.value),
        until: this.until.value || undefined,
      }
      const { jobs, warnings } = await this.api.call<QueuedView>('POST', '/jobs', { jobs: [job] })
      const queued = `Queued job ${jobs.map(({ id }) => id).join()}.`
      this.params.value = ''
      return warnings.length > 0 ? { warning: [queued, ...warnings].join(' ') } : queued
    })
  }

  private change(act: Parameters<Outcome['run']>[0]): Promise<void> {
    return this.outcome.run(() => act().finally(this.onChange))
  }
}
