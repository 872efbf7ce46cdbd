import { messageOf } from '../../base/errors.js'
import { describeDifferences } from '../../http/admin/api-hardware.js'
import type {
  ExplanationView,
  HistoryView,
  JobView,
  MachineView,
  PowerView,
} from '../../http/admin/api-types.js'
import { describeKind, describeModel, isOpen, relativeTime } from '../../http/admin/api-words.js'
import { machinePath, Refused, type Api } from '../api.js'
import { stageBadge } from '../badges.js'
import { button, fill, h, Outcome, span, type Child } from '../dom.js'
import type { Fleet } from '../fleet.js'
import { JobControls } from '../job-controls.js'
import { hardwareList } from '../job-output.js'
import { adopt } from './adopt.js'
import { tagList } from './columns.js'
import { Timeline } from './timeline.js'

const MOST_ENDED = 3

function factsOf(machine: MachineView): Child[] {
  const facts = {
    SKU: machine.sku === machine.name ? null : machine.sku,
    Address: machine.ip,
    'Reserved address': machine.host?.ip !== machine.ip && machine.host?.ip,
    'DHCP name': machine.hostname,
    MAC: machine.macs.join(' '),
    Serial: machine.serial,
    Platform: describeKind(machine),
    Model: describeModel(machine),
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
  private readonly tags = span('')
  private readonly facts = h('dl', { class: 'facts' })
  private readonly problem = h('p', { class: 'note' })
  private readonly edit = button('Adopt', () => this.adopt())
  private readonly hardware = h('section', { class: 'stack', hidden: '' })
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
      () => ({ machine: this.machine?.name ?? name, machine_id: this.id }),
    )
    this.title.textContent = this.machine?.name ?? name
    const close = button('Close', () => (location.hash = 'machines'))
    this.element = h(
      'aside',
      { class: 'card', 'aria-label': 'Machine' },
      h(
        'div',
        { class: 'bar' },
        h('div', { class: 'bar' }, this.title, this.stage, this.tags),
        this.edit,
        close,
      ),
      this.facts,
      this.actions,
      this.outcome.element,
      this.problem,
      this.explanation,
      this.hardware,
      h(
        'section',
        { class: 'stack' },
        h('h3', {}, 'Jobs'),
        this.jobs.table.element,
        this.jobs.form,
        this.jobs.outcome.element,
      ),
      this.timeline.element,
    )
  }

  get id(): string | undefined {
    return this.machine?.id
  }

  focus(): void {
    this.title.focus({ preventScroll: true })
    // On a narrow screen it takes the place of the list, which may have been scrolled.
    if (this.element.getBoundingClientRect().top < 0) scrollTo(0, 0)
  }

  async refresh(): Promise<void> {
    const { api, key: name } = this
    const asked = ++this.asked
    const [history, jobs] = await Promise.allSettled([
      api.call<HistoryView>('GET', machinePath(name, '/history')),
      api.call<JobView[]>('GET', `/jobs?ended=true&machine=${encodeURIComponent(name)}`),
    ])
    // A slow answer must not undo a later one.
    if (asked !== this.asked) return
    if (jobs.status === 'fulfilled') {
      const ended = jobs.value.filter((job) => !isOpen(job) && job.state !== 'removed').slice(-MOST_ENDED)
      this.jobs.table.show([...ended, ...jobs.value.filter(isOpen)], 'Nothing is queued.')
    }
    fill(
      this.problem,
      history.status === 'rejected' ? messageOf(history.reason) : history.value.machine?.queue.waiting,
    )
    if (history.status === 'fulfilled') this.show(history.value)
    else if (history.reason instanceof Refused && history.reason.status === 404)
      this.show({ name, machine: null, events: [], waiting: null })
    if (jobs.status === 'fulfilled') this.showHardware(jobs.value)
  }

  /** Once the machine is known, its id, since its name may change. */
  private get key(): string {
    return this.id ?? this.name
  }

  private adopt(): void {
    const { machine } = this
    if (!machine) return
    adopt(this.api, machine, (said) => {
      this.outcome.show(said)
      this.fleet.touch(machine.id)
    })
  }

  private showHardware(jobs: readonly JobView[]): void {
    const { machine } = this
    const job = jobs.find(({ id }) => id === machine?.hardware?.job)
    this.hardware.hidden = !job
    if (!machine?.hardware || !job) return
    fill(
      this.hardware,
      h(
        'div',
        { class: 'bar' },
        h('h3', {}, 'Hardware'),
        span('dim', `job ${job.id}, ${relativeTime(machine.hardware.at)}`),
      ),
      ...describeDifferences(machine).map((difference) =>
        h('p', { class: 'warn' }, `It differs from its peers: ${difference}.`),
      ),
      hardwareList(job.result),
    )
  }

  private show(history: HistoryView): void {
    const before = this.id
    // It was worked out from the queue as it was.
    if (JSON.stringify(history.machine?.queue) !== JSON.stringify(this.machine?.queue))
      this.explanation.hidden = true
    const machine = (this.machine = history.machine ?? undefined)
    fill(this.title, history.name)
    fill(this.stage, machine && stageBadge(machine))
    fill(this.tags, machine && tagList(machine))
    fill(this.facts, ...(machine ? factsOf(machine) : []))
    this.edit.hidden = !machine
    fill(this.edit, machine?.host ? 'Edit' : 'Adopt')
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
        ...stepsOf(await this.api.call<ExplanationView>('GET', machinePath(this.key, '/explain'))),
      )
      this.explanation.hidden = false
      this.explanation.scrollIntoView({ block: 'nearest' })
      return ''
    })
  }

  private power(action: string): Promise<void> {
    return this.outcome.run(async () => {
      this.outcome.say('Asking…', 'dim')
      return (await this.api.call<PowerView>('POST', machinePath(this.key, '/power'), { action })).message
    })
  }

  private forget(): Promise<void> {
    return this.outcome.run(async () => {
      this.fleet.touch((await this.api.call<MachineView>('DELETE', machinePath(this.key))).id)
      location.hash = 'machines'
      return ''
    })
  }
}
