import type { LeaseView, PoolView, StatusView } from '../http/admin/api-types.js'
import { relativeTime } from '../http/admin/api-words.js'
import type { Api } from './api.js'
import { machineLink, mono } from './badges.js'
import { fill, h, span, type Page } from './dom.js'
import { Filter, Table, type Column } from './table.js'

const COLUMNS: readonly Column<LeaseView>[] = [
  { title: 'Address', cell: ({ ip }) => mono(ip) },
  { title: 'Machine', cell: ({ name, mac }) => machineLink(name ?? mac, mac) },
  { title: 'MAC', cell: ({ mac }) => mono(mac) },
  { title: 'DHCP name', cell: ({ hostname }) => hostname, isNeeded: ({ hostname }) => hostname !== null },
  { title: 'State', cell: ({ state }) => span(state === 'declined' ? 'warn' : '', state) },
  { title: 'Expires', cell: ({ expires }) => span('dim', relativeTime(expires)), class: 'end' },
]

function poolCard({ network, range, size, free, leased, offered, unusable }: PoolView): HTMLElement {
  const counts = Object.entries({ leased, offered, unusable }).filter(
    ([name, count]) => count > 0 || name === 'leased',
  )
  return h(
    'div',
    { class: 'card' },
    h('div', { class: 'bar' }, h('h3', {}, network), span('mono dim', range)),
    h('progress', {
      max: String(size),
      value: String(size - free),
      'aria-label': `Addresses in use on ${network}`,
    }),
    h(
      'div',
      { class: 'bar' },
      span('dim', counts.map(([name, count]) => `${count.toLocaleString()} ${name}`).join(', ')),
      span(free === 0 ? 'error' : '', `${free.toLocaleString()} of ${size.toLocaleString()} free`),
    ),
  )
}

export class LeasesPage implements Page {
  readonly element: HTMLElement
  private leases: readonly LeaseView[] = []
  private readonly pools = h('div', { class: 'pools' })
  private readonly table = new Table('Leases', COLUMNS, ({ ip }) => ip)
  private readonly filter = new Filter('Filter leases', () => this.draw())

  constructor(
    private readonly api: Api,
    private readonly status: () => StatusView | undefined,
  ) {
    this.element = h(
      'div',
      { class: 'stack' },
      h('div', { class: 'bar' }, h('h1', {}, 'Leases'), this.filter.element),
      this.pools,
      this.table.element,
    )
  }

  async refresh(): Promise<void> {
    this.leases = await this.api.call<LeaseView[]>('GET', '/leases')
    this.draw()
  }

  private draw(): void {
    const { pools = [] } = this.status() ?? {}
    const none =
      pools.length > 0
        ? 'No address is leased.'
        : 'Zygote hands out addresses only on an interface that it serves in mode full.'
    fill(this.pools, ...pools.map(poolCard))
    this.table.show(
      this.filter.apply(this.leases, ({ ip, mac, name, hostname, state }) => [
        ip,
        mac,
        name,
        hostname,
        state,
      ]),
      this.leases.length > 0 ? 'No lease matches.' : none,
    )
  }
}
