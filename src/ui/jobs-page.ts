import type { JobView } from '../http/admin/api-types.js'
import type { Api } from './api.js'
import { h, type Page } from './dom.js'
import { JobControls } from './job-controls.js'
import { Filter } from './table.js'

const RANK: Readonly<Partial<Record<JobView['state'], number>>> = { failed: -3, running: -2, queued: -1 }

/** Every queue, including those of machines that have not been seen. */
export class JobsPage implements Page {
  readonly element: HTMLElement
  private jobs: readonly JobView[] = []
  private readonly controls: JobControls
  private readonly filter = new Filter('Filter jobs', () => this.draw())
  private readonly ended = h('input', { type: 'checkbox' })

  constructor(private readonly api: Api) {
    const { form, outcome, table } = (this.controls = new JobControls(api, () => this.refresh()))
    this.ended.addEventListener('change', () => void this.refresh().catch(() => undefined))
    this.element = h(
      'div',
      { class: 'stack' },
      h(
        'div',
        { class: 'bar' },
        h('h1', {}, 'Jobs'),
        h('label', {}, this.ended, 'Also ended'),
        this.filter.element,
      ),
      h('div', { class: 'card' }, form, outcome.element),
      table.element,
    )
  }

  open(): void {
    this.controls.loadCells()
  }

  async refresh(): Promise<void> {
    const jobs = await this.api.call<JobView[]>('GET', `/jobs?ended=${String(this.ended.checked)}`)
    // What needs a person comes first; then the queues in order, and what has ended, newest first.
    this.jobs = jobs.sort(
      (a, b) => (RANK[a.state] ?? 0) - (RANK[b.state] ?? 0) || (RANK[a.state] ? a.id - b.id : b.id - a.id),
    )
    this.draw()
  }

  private draw(): void {
    this.controls.table.show(
      this.filter.apply(this.jobs, ({ machine, machine_name, cell, state, message }) => [
        machine,
        machine_name,
        cell,
        state,
        message,
      ]),
      this.jobs.length > 0
        ? 'No job matches.'
        : "Nothing is queued. A job runs at its machine's next boot, and may be queued before the machine has ever been seen.",
    )
  }
}
