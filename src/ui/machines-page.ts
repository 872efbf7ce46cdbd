import { MINUTE } from '../base/time.js'
import type { MachineView, StatusView } from '../http/admin/api-types.js'
import { describeKind, describeQueue, needsAttention, relativeTime } from '../http/admin/api-words.js'
import type { Api } from './api.js'
import { machineLink, mono, stageBadge } from './badges.js'
import { fill, h, span, type Page } from './dom.js'
import type { Fleet } from './fleet.js'
import { MachinePanel } from './machine-panel.js'
import { Filter, Table, type Column } from './table.js'
import { welcome } from './welcome.js'

const COLUMNS: readonly Column<MachineView>[] = [
  { title: 'Stage', cell: stageBadge, class: 'stage' },
  {
    title: 'Queue',
    cell: (machine) => span(machine.queue.state === 'held' ? 'error' : '', describeQueue(machine)),
    class: 'queue',
  },
  { title: 'Address', cell: ({ ip }) => mono(ip), class: 'extra' },
  { title: 'MAC', cell: ({ macs }) => mono(macs[0]), class: 'extra' },
  { title: 'Platform', cell: describeKind, class: 'extra' },
  {
    title: 'Product',
    cell: ({ product, vendor_class, platform }) => product ?? (platform ? '' : vendor_class),
    class: 'extra',
  },
  {
    title: 'Seen',
    cell: ({ last_seen }) =>
      span('dim', Date.now() - Date.parse(last_seen) < MINUTE ? 'just now' : relativeTime(last_seen)),
    class: 'end',
  },
]

function textsOf(machine: MachineView): (string | null)[] {
  const { name, sku, serial, uuid, asset, ip, manufacturer, product, stage, macs } = machine
  return [
    name,
    sku,
    serial,
    uuid,
    asset,
    ip,
    manufacturer,
    product,
    stage,
    ...macs,
    describeKind(machine),
    describeQueue(machine),
  ]
}

/** Every machine, with one of them open beside the list. */
export class MachinesPage implements Page {
  readonly element = h('div', { class: 'split' })
  /** Ids, the most recent first. A row that is in view keeps its place, so that it can be read and clicked. */
  private order: readonly string[] = []
  private panel: MachinePanel | undefined
  private readonly table = new Table<MachineView>(
    'Machines',
    [{ title: 'Machine', cell: (machine) => this.linkTo(machine) }, ...COLUMNS],
    ({ id }) => id,
  )
  private readonly filter = new Filter('Filter machines', () => this.restart())
  private readonly troubled = h('input', { type: 'checkbox' })
  private readonly troubledText = span('')
  private readonly count = span('dim')
  private readonly welcome = h('div', { class: 'card welcome' })
  private readonly bar = h(
    'div',
    { class: 'bar' },
    h('h1', {}, 'Machines ', this.count),
    h('label', {}, this.troubled, this.troubledText),
    this.filter.element,
  )

  constructor(
    private readonly api: Api,
    private readonly fleet: Fleet,
    private readonly status: () => StatusView | undefined,
  ) {
    this.element.append(h('section', { class: 'stack' }, this.bar, this.welcome, this.table.element))
    this.troubled.addEventListener('change', () => this.restart())
    fleet.onChange = (ids) => this.changed(ids)
    addEventListener('keydown', ({ key, target }) => {
      const typing = target instanceof HTMLInputElement && target.value !== ''
      if (key === 'Escape' && !typing && this.panel && this.element.isConnected) location.hash = 'machines'
    })
    this.draw()
  }

  open(name: string): void {
    const opener = this.element.querySelector('a[aria-current]')?.parentElement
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
    await this.panel?.refresh()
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
    this.table.show(
      this.filter.apply(this.troubled.checked ? troubled : all, textsOf),
      all.length > 0 ? 'No machine matches.' : '',
    )
  }

  private linkTo({ id, name }: MachineView): HTMLElement {
    const link = machineLink(name, id)
    if (id === this.panel?.id) link.ariaCurrent = 'true'
    return link
  }
}
