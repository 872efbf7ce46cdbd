import { messageOf } from '../base/errors.js'
import type {
  ExplanationView,
  HistoryView,
  JobView,
  MachineView,
  PowerView,
} from '../http/admin/api-types.js'
import { describeKind } from '../http/admin/api-words.js'
import { machinePath, Refused, type Api } from './api.js'
import { stageBadge } from './badges.js'
import { button, fill, h, Outcome, span, type Child } from './dom.js'
import type { Fleet } from './fleet.js'
import { JobControls } from './job-controls.js'
import { Timeline } from './timeline.js'

function factsOf(machine: MachineView): Child[] {
  const facts = {
    SKU: machine.sku === machine.name ? null : machine.sku,
    Address: machine.ip,
    MAC: machine.macs.join(' '),
    Platform: describeKind(machine),
    Product: [machine.manufacturer, machine.product].filter(Boolean).join(' '),
    'Shares its serial with': machine.shares_serial_with.join(' '),
  }
  return Object.entries(facts).map(
    ([name, value]) => value && h('div', {}, h('dt', {}, name), h('dd', {}, value)),
  )
}

function stepsOf({ steps, notes }: ExplanationView): Child[] {
  return [
    h('h3', {}, 'If it booted now'),
    ...steps.map(({ stage, gets, why, trouble }) =>
      h('div', { class: 'step' }, span('dim', stage), span(trouble ? 'error' : '', gets), span('dim', why)),
    ),
    ...notes.map((note) => h('p', { class: 'note' }, note)),
  ]
}

/** One machine: what it is, what has happened to it, and what is queued for it. */
export class MachinePanel {
  readonly element: HTMLElement
  private machine: MachineView | undefined
  private asked = 0
  private readonly title = h('h2', { tabindex: '-1' })
  private readonly stage = span('')
  private readonly facts = h('dl', { class: 'facts' })
  private readonly problem = h('p', { class: 'note' })
  private readonly timeline = new Timeline()
  private readonly jobs: JobControls
  private readonly actions = h('div', { class: 'fields' })
  private readonly outcome = new Outcome()
  private readonly explanation = h('section', { class: 'stack', hidden: '' })

  constructor(
    private readonly api: Api,
    private readonly name: string,
    private readonly fleet: Fleet,
    private readonly onIdentified: () => void,
  ) {
    this.machine = fleet.machines.get(name)
    this.jobs = new JobControls(
      api,
      () => this.refresh(),
      () => this.queueName(),
    )
    this.title.textContent = this.machine?.name ?? name
    const close = button('Close', () => (location.hash = 'machines'))
    this.element = h(
      'aside',
      { class: 'card', 'aria-label': 'Machine' },
      h('div', { class: 'bar' }, h('div', { class: 'bar' }, this.title, this.stage), close),
      this.facts,
      this.problem,
      this.timeline.element,
      h(
        'section',
        { class: 'stack' },
        h('h3', {}, 'Queue'),
        this.jobs.table.element,
        this.jobs.form,
        this.jobs.outcome.element,
      ),
      h('section', { class: 'stack' }, this.actions, this.outcome.element),
      this.explanation,
    )
  }

  get id(): string | undefined {
    return this.machine?.id
  }

  focus(): void {
    this.title.focus({ preventScroll: true })
  }

  async refresh(): Promise<void> {
    const { api, name } = this
    const asked = ++this.asked
    const [history, jobs] = await Promise.allSettled([
      api.call<HistoryView>('GET', machinePath(name, '/history')),
      api.call<JobView[]>('GET', `/jobs?machine=${encodeURIComponent(name)}`),
    ])
    // A slow answer must not undo a later one.
    if (asked !== this.asked) return
    if (jobs.status === 'fulfilled') this.jobs.table.show(jobs.value, 'Nothing is queued.')
    fill(
      this.problem,
      history.status === 'rejected' ? messageOf(history.reason) : history.value.machine?.queue.waiting,
    )
    if (history.status === 'fulfilled') this.show(history.value)
    else if (history.reason instanceof Refused && history.reason.status === 404)
      this.show({ name, machine: null, events: [], waiting: null })
  }

  /** The name that people know it by, unless that would reach another machine too. */
  private queueName(): string {
    const { machine } = this
    if (!machine) return this.name
    return machine.shares_serial_with.length > 0 ? (machine.macs[0] ?? machine.id) : machine.name
  }

  private show(history: HistoryView): void {
    const before = this.id
    // It was worked out from the queue as it was.
    if (JSON.stringify(history.machine?.queue) !== JSON.stringify(this.machine?.queue))
      this.explanation.hidden = true
    const machine = (this.machine = history.machine ?? undefined)
    fill(this.title, history.name)
    fill(this.stage, machine && stageBadge(machine))
    fill(this.facts, ...(machine ? factsOf(machine) : []))
    this.timeline.show(history)
    const hasBmc = machine !== undefined && machine.power !== 'wake-on-lan'
    fill(
      this.actions,
      button('Explain next boot', () => this.explain()),
      button(hasBmc || !machine ? 'Power on' : 'Wake', () => this.power('on')),
      hasBmc &&
        button(
          'Power cycle',
          () => confirm(`Restart ${this.title.innerText} at once?`) && this.power('cycle'),
        ),
      hasBmc &&
        button('Power off', () => confirm(`Cut the power of ${this.title.innerText}?`) && this.power('off')),
      machine &&
        button('Forget', () => confirm(`Forget ${this.title.innerText} and its history?`) && this.forget()),
    )
    if (this.id !== before) this.onIdentified()
  }

  private explain(): Promise<void> {
    return this.outcome.run(async () => {
      fill(
        this.explanation,
        ...stepsOf(await this.api.call<ExplanationView>('GET', machinePath(this.name, '/explain'))),
      )
      this.explanation.hidden = false
      this.explanation.scrollIntoView({ block: 'nearest' })
      return ''
    })
  }

  private power(action: string): Promise<void> {
    return this.outcome.run(async () => {
      this.outcome.say('Asking…', 'dim')
      return (await this.api.call<PowerView>('POST', machinePath(this.name, '/power'), { action })).message
    })
  }

  private forget(): Promise<void> {
    return this.outcome.run(async () => {
      this.fleet.touch((await this.api.call<MachineView>('DELETE', machinePath(this.name))).id)
      location.hash = 'machines'
      return ''
    })
  }
}
