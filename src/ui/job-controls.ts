import type { JobView, NamesView } from '../http/admin/api-types.js'
import { describeJobState, describeOutcome, describeParams } from '../http/admin/api-words.js'
import type { Api } from './api.js'
import { machineLink, progressBar } from './badges.js'
import { ask, nameList } from './dialog.js'
import { button, form, h, Outcome, span } from './dom.js'
import { JobFields, type Target } from './job-fields.js'
import { showJob } from './job-output.js'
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
  private readonly fields: JobFields
  /** A text area, because a one-line field runs the lines of a pasted list together. */
  private readonly machine = h('textarea', {
    required: '',
    rows: '1',
    placeholder: 'one name, or a list',
    spellcheck: 'false',
  })

  /** With `owner`, the jobs are those of one machine. */
  constructor(
    private readonly api: Api,
    private readonly onChange: () => Promise<void>,
    private readonly owner?: () => Target,
  ) {
    const columns: Column<JobView>[] = [
      { title: 'Job', cell: (job) => this.opener(job) },
      ...(owner
        ? []
        : [
            {
              title: 'Machine',
              cell: (job: JobView) => machineLink(job.machine_name, job.machine_id ?? job.machine),
              class: 'name',
            },
          ]),
      { title: 'Cell', cell: ({ cell }) => cell, class: 'short' },
      {
        title: 'State',
        cell: (job) =>
          span(`dot ${job.waiting ? 'warn' : (TONES[job.state] ?? 'dim')}`, describeJobState(job)),
        class: 'whole',
      },
      {
        title: 'Details',
        cell: (job) =>
          span(
            'dim',
            [describeParams(job), describeOutcome(job), job.waiting].filter(Boolean).join(' · '),
            progressBar(job.progress),
          ),
        class: 'wrap',
      },
      { title: 'Actions', cell: (job) => this.actionsOf(job), class: 'end whole' },
    ]
    this.table = new Table('Jobs', columns, ({ id }) => String(id))
    this.fields = new JobFields(api)
    this.form = form(
      () => this.add(),
      !owner && h('label', {}, 'Machine', this.machine),
      ...this.fields.labels,
      h('button', { class: 'primary' }, 'Add job'),
    )
    this.form.addEventListener('focusin', () => this.loadCells())
    this.machine.addEventListener('keydown', (event) => {
      if (event.key !== 'Enter' || event.shiftKey) return
      event.preventDefault()
      this.form.requestSubmit()
    })
    if (owner) this.loadCells()
  }

  loadCells(): void {
    this.fields.loadCells()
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
      if (this.owner) return this.fields.queue([this.owner()])
      const { meanings, unknown } = await this.api.call<NamesView>('POST', '/names', {
        text: this.machine.value,
      })
      if (meanings.length === 0) throw new Error('Name a machine.')
      if (meanings.length === 1) return this.fields.queue(meanings.map(({ name }) => ({ machine: name })))
      const targets = meanings.map(({ name, machine_id, host_id }) => ({
        machine: name,
        machine_id: machine_id ?? undefined,
        host_id: host_id ?? undefined,
      }))
      const detailOf = ({ name, machines, macs }: NamesView['meanings'][number]): string => {
        if (machines > 1) return `shared by ${machines} machines`
        if (machines === 1) return macs[0] ?? ''
        return unknown.includes(name) ? 'unknown name' : 'not seen yet'
      }
      ask({
        title: `Queue ${this.fields.symbol} on ${meanings.length} machines?`,
        about: nameList(meanings.map((one) => [one.name, detailOf(one)])),
        verb: 'Queue',
        act: async () => {
          this.outcome.show(await this.fields.queue(targets))
          await this.onChange().catch(() => undefined)
        },
      })
      return ''
    })
  }

  private opener(job: JobView): HTMLElement {
    const opener = button(String(job.id), () => showJob(this.api, job))
    opener.className = 'link'
    opener.title = 'Show its output'
    return opener
  }

  private change(act: Parameters<Outcome['run']>[0]): Promise<void> {
    return this.outcome.run(() => act().finally(this.onChange))
  }
}
