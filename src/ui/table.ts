import { arrange, button, fill, h, span, type Child } from './dom.js'

export interface Column<Row> {
  readonly title: string
  readonly cell: (row: Row) => Child
  readonly class?: string
}

const PAGE_SIZE = 50
const PART_OF_MAC = /^[0-9a-f]{2}(-[0-9a-f]{1,2}){2,}$|^[0-9a-f]{4}(\.[0-9a-f]{4})+$/

const STEPS: Readonly<Partial<Record<string, 'nextElementSibling' | 'previousElementSibling'>>> = {
  ArrowDown: 'nextElementSibling',
  ArrowUp: 'previousElementSibling',
}

/** Shows any number of rows a page at a time, and updates them in place. */
export class Table<Row> {
  readonly element: HTMLElement
  private all: readonly Row[] = []
  private page = 0
  private rows = new Map<string, HTMLTableRowElement>()
  private readonly body = h('tbody')
  private readonly frame: HTMLElement
  private readonly empty = h('p', { class: 'note' })
  private readonly range = span('dim')
  private readonly previous = button('Previous', () => this.turnTo(this.page - 1))
  private readonly next = button('Next', () => this.turnTo(this.page + 1))
  private readonly pager = h('div', { class: 'bar' }, this.range, this.previous, this.next)

  constructor(
    label: string,
    private readonly columns: readonly Column<Row>[],
    private readonly keyOf: (row: Row) => string,
  ) {
    const heads = columns.map((column) => h('th', { scope: 'col', class: column.class }, column.title))
    const table = h('table', { 'aria-label': label }, h('thead', {}, h('tr', {}, ...heads)), this.body)
    this.frame = h('div', { class: 'scroller' }, table)
    // It takes the focus when the button that had it goes.
    this.element = h('div', { class: 'stack', tabindex: '-1' }, this.frame, this.empty, this.pager)
    this.body.addEventListener('keydown', (event) => {
      const step = STEPS[event.key]
      const row = step && (event.target as Element).closest('tr')?.[step]
      if (!row) return
      row.querySelector<HTMLElement>('a, button')?.focus()
      event.preventDefault()
    })
    this.turnTo(0)
  }

  isShowing(key: string): boolean {
    return this.rows.has(key)
  }

  show(rows: readonly Row[], whenEmpty: string): void {
    this.all = rows
    fill(this.empty, rows.length === 0 && whenEmpty)
    this.turnTo(this.page)
  }

  turnTo(page: number): void {
    const { all, columns } = this
    const hadFocus = this.body.contains(document.activeElement)
    this.page = Math.max(0, Math.min(page, Math.ceil(all.length / PAGE_SIZE) - 1))
    const first = this.page * PAGE_SIZE
    const shown = all.slice(first, first + PAGE_SIZE)
    this.rows = new Map(
      shown.map((row) => {
        const key = this.keyOf(row)
        const element =
          this.rows.get(key) ?? h('tr', {}, ...columns.map((column) => h('td', { class: column.class })))
        columns.forEach(({ cell }, index) => fill(element.cells[index] as Element, cell(row)))
        return [key, element]
      }),
    )
    arrange(this.body, [...this.rows.values()])
    if (hadFocus && document.activeElement === document.body) this.element.focus({ preventScroll: true })
    this.frame.hidden = all.length === 0
    this.pager.hidden = all.length <= PAGE_SIZE
    fill(
      this.range,
      `${(first + 1).toLocaleString()}–${(first + shown.length).toLocaleString()} of ${all.length.toLocaleString()}`,
    )
    this.previous.ariaDisabled = String(first === 0)
    this.next.ariaDisabled = String(first + PAGE_SIZE >= all.length)
  }
}

/** A search box. Every word must be somewhere in a row, and a MAC may be spelled in any way. */
export class Filter {
  readonly element: HTMLInputElement

  constructor(label: string, onChange: () => void) {
    this.element = h('input', {
      type: 'search',
      'aria-label': label,
      'aria-keyshortcuts': '/',
      placeholder: 'Filter  /',
    })
    this.element.addEventListener('input', onChange)
  }

  apply<Row>(rows: readonly Row[], textsOf: (row: Row) => readonly (string | null)[]): readonly Row[] {
    const words = this.element.value.toLowerCase().split(/\s+/).filter(Boolean)
    if (words.length === 0) return rows
    const digits = words.map((word) => (PART_OF_MAC.test(word) ? word.replace(/[-.]/g, '') : word))
    return rows.filter((row) => {
      const text = textsOf(row).join(' ').toLowerCase()
      const bare = text.replaceAll(':', '')
      return words.every((word, index) => text.includes(word) || bare.includes(digits[index] ?? word))
    })
  }
}
