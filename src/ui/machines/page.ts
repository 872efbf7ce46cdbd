import { MINUTE } from '../../base/time.js'
import { machinesCsv } from '../../http/admin/api-csv.js'
import { sortMachines } from '../../http/admin/api-orders.js'
import type { MachineView, StatusView } from '../../http/admin/api-types.js'
import { needsAttention } from '../../http/admin/api-words.js'
import type { Api } from '../api.js'
import { machineLink } from '../badges.js'
import { button, fill, h, span, type Page } from '../dom.js'
import type { Fleet } from '../fleet.js'
import { Filter, Table } from '../table.js'
import { COLUMNS, remarksOn, textsOf } from './columns.js'
import { Conditions } from './conditions.js'
import { MachinePanel } from './panel.js'
import { Selection } from './selection.js'
import { welcome } from './welcome.js'

const isCondition = (word: string): boolean => /^[\w.-]+(!?=|[<>])/.test(word)

/** Every machine, with one of them open beside the list. */
export class MachinesPage implements Page {
  readonly element = h('div', { class: 'split' })
  /** Ids, the most recent first. A row that is in view keeps its place, so that it can be read and clicked. */
  private order: readonly string[] = []
  private panel: MachinePanel | undefined
  private listed: readonly MachineView[] = []
  private readonly table: Table<MachineView>
  private readonly selection: Selection
  private readonly conditions: Conditions
  private readonly filter = new Filter(
    'Filter machines',
    () => this.restart(),
    'Filter by words or tag=rack4',
  )
  private readonly troubled = h('input', { type: 'checkbox' })
  private readonly troubledText = span('')
  private readonly count = span('dim')
  private readonly welcome = h('div', { class: 'card welcome' })
  private readonly bar = h(
    'div',
    { class: 'bar' },
    h('h1', {}, 'Machines ', this.count),
    h('label', {}, this.troubled, this.troubledText),
    button('Export CSV', () => this.export()),
    this.filter.element,
  )

  constructor(
    private readonly api: Api,
    private readonly fleet: Fleet,
    private readonly status: () => StatusView | undefined,
  ) {
    this.conditions = new Conditions(api, () => this.draw())
    const selection = (this.selection = new Selection(api, fleet, () => this.draw()))
    this.table = new Table<MachineView>(
      'Machines',
      [
        {
          title: 'Selected',
          head: h('label', {}, selection.all),
          cell: (machine) => selection.box(machine),
          class: 'tick',
        },
        {
          title: 'Machine',
          order: 'name',
          cell: (machine) => h('div', {}, this.linkTo(machine), ...remarksOn(machine)),
          class: 'name',
        },
        ...COLUMNS,
      ],
      ({ id }) => id,
      { keepsRows: true, onSort: () => this.restart(), onDraw: (rows) => selection.mark(rows) },
    )
    this.element.append(
      h('section', { class: 'stack' }, this.bar, this.welcome, this.table.element, selection.element),
    )
    this.troubled.addEventListener('change', () => this.restart())
    fleet.onChange = (ids) => this.changed(ids)
    addEventListener('keydown', ({ key, target }) => {
      const typing = target instanceof HTMLInputElement && target.value !== ''
      if (key === 'Escape' && !typing && this.panel && this.element.isConnected) location.hash = 'machines'
    })
    this.draw()
  }

  open(name: string): void {
    const opener = this.element.querySelector('a[aria-current]')?.closest('td')
    this.panel?.element.remove()
    this.panel = name ? new MachinePanel(this.api, name, this.fleet, () => this.draw()) : undefined
    this.element.classList.toggle('open', this.panel !== undefined)
    if (this.panel) this.element.append(this.panel.element)
    this.draw()
    if (this.panel) this.panel.focus()
    else opener?.querySelector('a')?.focus()
  }

  async refresh(): Promise<void> {
    this.draw()
    await Promise.all([this.panel?.refresh(), this.conditions.refresh()])
  }

  private changed(ids: readonly string[] | undefined): void {
    const { machines } = this.fleet
    const known = new Set(this.order)
    const risen = new Set(
      ids?.filter((id) => !this.table.isShowing(id)) ?? [...machines.keys()].filter((id) => !known.has(id)),
    )
    this.order = [...risen, ...this.order.filter((id) => !risen.has(id))].filter((id) => machines.has(id))
    this.draw()
    const { panel } = this
    if (panel && (panel.id === undefined || (ids?.includes(panel.id) ?? true))) void panel.refresh()
  }

  private restart(): void {
    this.conditions.set(this.filter.words.filter(isCondition))
    this.table.turnTo(0)
    this.draw()
  }

  private draw(): void {
    const all = this.order.flatMap((id) => this.fleet.machines.get(id) ?? [])
    const troubled = all.filter(needsAttention)
    const status = this.status()
    const isNew = this.fleet.loaded && all.length === 0
    this.bar.hidden = all.length === 0
    this.welcome.hidden = !isNew || !status
    fill(this.welcome, ...(isNew && status ? welcome(status) : []))
    fill(this.count, all.length.toLocaleString())
    fill(this.troubledText, `Needing attention (${troubled.length.toLocaleString()})`)
    const { filter, conditions, table } = this
    const passing = (this.troubled.checked ? troubled : all).filter((machine) => conditions.passes(machine))
    const found = filter.apply(
      passing,
      textsOf,
      filter.words.filter((word) => !isCondition(word)),
    )
    this.listed = this.sorted(found)
    table.show(this.listed, all.length > 0 ? (conditions.trouble ?? 'No machine matches.') : '')
    this.selection.show(this.listed)
  }

  private sorted(machines: readonly MachineView[]): readonly MachineView[] {
    const { sorting } = this.table
    return sorting ? sortMachines(machines, sorting.by, sorting.descending) : machines
  }

  /** The machines that are ticked, or else all that the filter lets through. */
  private export(): void {
    const { machines } = this.selection
    // Without the byte-order mark, Excel does not read it as UTF-8.
    const file = new Blob(
      ['\ufeff', machinesCsv(machines.length > 0 ? this.sorted(machines) : this.listed)],
      { type: 'text/csv' },
    )
    const href = URL.createObjectURL(file)
    h('a', { href, download: 'machines.csv' }).click()
    setTimeout(() => URL.revokeObjectURL(href), MINUTE)
  }

  private linkTo({ id, name }: MachineView): HTMLElement {
    const link = machineLink(name, id)
    if (id === this.panel?.id) link.ariaCurrent = 'true'
    return link
  }
}
