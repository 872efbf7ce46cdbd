import { messageOf } from '../../base/errors.js'
import { plural } from '../../base/text.js'
import { sortMachines } from '../../http/admin/api-orders.js'
import type { MachineView } from '../../http/admin/api-types.js'
import { machinePath, type Api } from '../api.js'
import { ask, nameList, type Question } from '../dialog.js'
import { button, fill, h, Outcome, span, textInput, type Child, type Said } from '../dom.js'
import type { Fleet } from '../fleet.js'
import { JobFields } from '../job-fields.js'

/** Enough to get through a rack quickly, and few enough to leave the browser connections for the rest. */
const AT_ONCE = 3
const MOST_FAILURES = 10

type Call = readonly [method: string, path: string, body?: unknown]

const queuePath = (id: string, rest: string = ''): string => `/queues/${encodeURIComponent(id)}${rest}`
const power =
  (action: string) =>
  (id: string): Call => ['POST', machinePath(id, '/power'), { action }]

/** A button, what it asks about the machines, what it says afterwards, and its call for each. */
const ACTIONS: readonly (readonly [verb: string, asks: string, did: string, call: (id: string) => Call])[] = [
  ['Retry', 'Retry the failed job on', 'Will retry on', (id) => ['POST', queuePath(id, '/retry')]],
  ['Skip', 'Skip the first job on', 'Skipped a job on', (id) => ['POST', queuePath(id, '/skip')]],
  ['Clear queues', 'Remove every job of', 'Cleared the queues of', (id) => ['DELETE', queuePath(id)]],
  ['Power on', 'Turn on', 'Asked to turn on', power('on')],
  ['Power cycle', 'Restart', 'Restarted', power('cycle')],
  ['Power off', 'Cut the power of', 'Turned off', power('off')],
  ['Forget', 'Forget the history of', 'Forgot', (id) => ['DELETE', machinePath(id)]],
]

/** The machines that are ticked, and what can be done to them all. */
export class Selection {
  readonly element: HTMLElement
  /** Ticks every machine that the filter lets through, on whichever page. */
  readonly all = h('input', { type: 'checkbox', 'aria-label': 'Select all' })
  private readonly ids = new Set<string>()
  private listed: readonly MachineView[] = []
  private lastTicked: string | undefined
  private readonly count = span('')
  private readonly outcome = new Outcome()
  private readonly actions: HTMLElement

  constructor(
    private readonly api: Api,
    private readonly fleet: Fleet,
    private readonly onChange: () => void,
  ) {
    this.actions = h(
      'div',
      { class: 'bar', role: 'toolbar', 'aria-label': 'Selected machines' },
      span(
        '',
        this.count,
        ' ',
        button('Select none', () => this.tick([...this.ids], false)),
      ),
      button('Queue a cell', () => this.queue()),
      button('Tags', () => this.tag()),
      ...ACTIONS.map(([verb, asks, did, call]) =>
        button(verb, () => this.confirm(asks, verb, [], (chosen) => this.each(chosen, did, call))),
      ),
    )
    this.element = h('div', { class: 'selection' }, this.actions, this.outcome.element)
    this.all.addEventListener('change', () =>
      this.tick(
        this.listed.map(({ id }) => id),
        this.all.checked,
      ),
    )
  }

  get machines(): MachineView[] {
    return [...this.ids].flatMap((id) => this.fleet.machines.get(id) ?? [])
  }

  box({ id, name }: MachineView): HTMLElement {
    const box = h('input', { type: 'checkbox', value: id, 'aria-label': `Select ${name}`, tabindex: '-1' })
    box.addEventListener('click', ({ shiftKey }) => {
      const order = this.listed.map((machine) => machine.id)
      const ends = [order.indexOf(id), order.indexOf(this.lastTicked ?? id)]
      this.lastTicked = id
      this.tick(
        shiftKey && !ends.includes(-1) ? order.slice(Math.min(...ends), Math.max(...ends) + 1) : [id],
        box.checked,
      )
    })
    return h('label', {}, box)
  }

  /** Call it after the table has been drawn. `listed` is what the filter lets through. */
  show(listed: readonly MachineView[]): void {
    this.listed = listed
    const { length } = this.machines
    const inView = listed.filter(({ id }) => this.ids.has(id)).length
    this.all.checked = inView > 0 && inView === listed.length
    this.all.indeterminate = inView > 0 && inView < listed.length
    this.actions.hidden = length === 0
    fill(
      this.count,
      `${length.toLocaleString()} selected${length > inView ? `, ${length - inView} of them hidden by the filter` : ''}`,
    )
  }

  mark(rows: Element): void {
    for (const box of rows.querySelectorAll('input')) box.checked = this.ids.has(box.value)
  }

  private tick(ids: readonly string[], on: boolean): void {
    for (const id of ids) this.ids[on ? 'add' : 'delete'](id)
    this.outcome.show('')
    this.onChange()
  }

  /** It acts on the machines that it showed, whatever happens to the list meanwhile. */
  private confirm(
    asks: string,
    verb: Question['verb'],
    fields: readonly Child[],
    act: (chosen: readonly MachineView[]) => Promise<Said>,
  ): void {
    const chosen = sortMachines(this.machines, 'name')
    ask({
      title: `${asks} ${plural(chosen.length, 'machine')}?`,
      about: nameList(chosen.map(({ name, macs }) => [name, macs[0] ?? ''])),
      ...{ fields, verb },
      act: async () => {
        this.outcome.show(await act(chosen))
        for (const { id } of chosen) this.fleet.touch(id)
      },
    })
  }

  private queue(): void {
    const fields = new JobFields(this.api)
    fields.loadCells()
    this.confirm('Queue a cell on', 'Queue', fields.labels, (chosen) =>
      fields.queue(chosen.map(({ name, id }) => ({ machine: name, machine_id: id }))),
    )
  }

  private tag(): void {
    const [add, remove] = [textInput('rack4, gpu'), textInput('')]
    this.confirm(
      'Change the tags of',
      'Save',
      [h('label', {}, 'Add tags', add), h('label', {}, 'Remove tags', remove)],
      (chosen) =>
        this.each(chosen, 'Changed the tags of', (id) => [
          'POST',
          machinePath(id, '/host'),
          { add_tags: add.value, remove_tags: remove.value },
        ]),
    )
  }

  /** Goes on past a failure, and says which machines it failed for. */
  private async each(chosen: readonly MachineView[], did: string, call: (id: string) => Call): Promise<Said> {
    const failures: string[] = []
    const waiting = chosen.values()
    const work = async (): Promise<void> => {
      for (const { id, name } of waiting)
        await this.api
          .call(...call(id))
          .catch((error: unknown) => failures.push(`${name}: ${messageOf(error).replaceAll(id, () => name)}`))
    }
    await Promise.all(Array.from({ length: AT_ONCE }, work))
    const done = `${did} ${plural(chosen.length - failures.length, 'machine')}.`
    if (failures.length === 0) return done
    return {
      warning: [`${done} It failed for ${failures.length}:`, ...failures.slice(0, MOST_FAILURES)].join('\n'),
    }
  }
}
