import { formatSize } from '../base/size.js'
import type { MediaView } from '../http/admin/api-types.js'
import type { Api } from './api.js'
import { h, span, type Child, type Page } from './dom.js'
import { Filter, Table, type Column } from './table.js'

function family({ kind, title, problem, note }: MediaView): Child {
  const remark = problem ?? note
  return h(
    'div',
    {},
    kind === 'image' ? 'Disk image' : (title ?? 'Unreadable'),
    remark === null ? '' : h('div', { class: problem === null ? 'remark dim' : 'remark error' }, remark),
  )
}

const COLUMNS: readonly Column<MediaView>[] = [
  { title: 'Name', cell: ({ name }) => h('code', {}, name), class: 'name' },
  { title: 'Family', cell: family },
  { title: 'Architecture', cell: ({ arch }) => arch ?? '' },
  { title: 'Size', cell: ({ size }) => formatSize(size) },
  { title: 'Memory needed', cell: ({ memory }) => (memory === null ? '' : formatSize(memory)) },
  {
    title: 'Family booted in a test',
    cell: ({ tested }) => (tested === null ? '' : span(tested ? '' : 'dim', tested ? 'yes' : 'no')),
  },
  { title: 'Cells', cell: ({ cells }) => h('code', {}, cells.join(', ')) },
]

export class MediaPage implements Page {
  readonly element: HTMLElement
  private media: readonly MediaView[] = []
  private readonly table = new Table('Media', COLUMNS, ({ file }) => file)
  private readonly filter = new Filter('Filter media', () => this.draw())

  constructor(private readonly api: Api) {
    const bar = h('div', { class: 'bar' }, h('h1', {}, 'Media'), this.filter.element)
    this.element = h('div', { class: 'stack' }, bar, this.table.element)
  }

  async refresh(): Promise<void> {
    this.media = await this.api.call<MediaView[]>('GET', '/media')
    this.draw()
  }

  private draw(): void {
    this.table.show(
      this.filter.apply(this.media, ({ name, file, title, arch }) => [name, file, title, arch]),
      this.media.length > 0
        ? 'Nothing matches.'
        : 'Copy an ISO into media/ in the site, and it appears here and in the boot menu.',
    )
  }
}
