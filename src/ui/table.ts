import { arrange, button, fill, h, span, type Child } from './dom.js'

export interface Column<Row> {
  readonly title: string
  readonly cell: (row: Row) => Child
  readonly class?: string
  /** In place of its title. */
  readonly head?: Child
  /** What a click on its title sorts by. */
  readonly order?: string
  /** The column is left out unless some row needs it. */
  readonly isNeeded?: (row: Row) => boolean
}

export interface Sorting {
  readonly by: string
  readonly descending: boolean
}

export interface TableOptions {
  /** Without it, a narrow table shows each row as a block. */
  readonly keepsRows?: boolean
  readonly onSort?: () => void
  readonly onDraw?: (body: HTMLElement) => void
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
  sorting: Sorting | undefined
  private readonly heads: readonly HTMLElement[]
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
    private readonly options: TableOptions = {},
  ) {
    const heads = (this.heads = columns.map(({ title, head, order, class: classes }) =>
      h(
        'th',
        { scope: 'col', class: classes },
        order === undefined ? (head ?? title) : button(title, () => this.sortBy(order), `Sort by ${title}`),
      ),
    ))
    const table = h(
      'table',
      { 'aria-label': label, class: options.keepsRows ? undefined : 'stacking' },
      h('thead', {}, h('tr', {}, ...heads)),
      this.body,
    )
    this.frame = h('div', { class: 'scroller' }, table)
    // It takes the focus when the button that had it goes.
    this.element = h('div', { class: 'stack', tabindex: '-1' }, this.frame, this.empty, this.pager)
    this.body.addEventListener('keydown', (event) => {
      // The boxes are no stops for Tab, so Space on a row's link ticks its box.
      const box =
        event.key === ' ' &&
        event.target instanceof HTMLAnchorElement &&
        event.target.closest('tr')?.querySelector('input')
      if (box) {
        box.click()
        return event.preventDefault()
      }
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
    const hidden = columns.map(({ isNeeded }) => isNeeded !== undefined && !all.some(isNeeded))
    this.rows = new Map(
      shown.map((row) => {
        const key = this.keyOf(row)
        const element =
          this.rows.get(key) ??
          h(
            'tr',
            {},
            ...columns.map((column) => h('td', { class: column.class, 'data-title': column.title })),
          )
        columns.forEach(({ cell }, index) => fill(element.cells[index] as Element, cell(row)))
        return [key, element]
      }),
    )
    arrange(this.body, [...this.rows.values()])
    for (const cells of [this.heads, ...[...this.rows.values()].map((row) => [...row.cells])])
      cells.forEach((cell, index) => (cell.hidden = hidden[index] === true))
    this.options.onDraw?.(this.body)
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

  /** Up, then down, then as it was. */
  private sortBy(by: string): void {
    const before = this.sorting?.by === by ? this.sorting : undefined
    const sorting = (this.sorting = before?.descending ? undefined : { by, descending: before !== undefined })
    this.heads.forEach((head, index) => {
      const isSorted = sorting && this.columns[index]?.order === by
      head.ariaSort = isSorted ? (sorting.descending ? 'descending' : 'ascending') : null
    })
    this.options.onSort?.()
  }
}

/** A search box. Every word must be somewhere in a row, and a MAC may be spelled in any way. */
export class Filter {
  readonly element: HTMLInputElement

  constructor(label: string, onChange: () => void, placeholder: string = 'Filter') {
    this.element = h('input', {
      type: 'search',
      'aria-label': label,
      'aria-keyshortcuts': '/',
      placeholder: `${placeholder}  /`,
    })
    this.element.addEventListener('input', onChange)
  }

  /** Quotes keep spaces in. */
  get words(): string[] {
    return (this.element.value.match(/(?:[^\s"]|"[^"]*"?)+/g) ?? []).map((word) => word.replaceAll('"', ''))
  }

  apply<Row>(
    rows: readonly Row[],
    textsOf: (row: Row) => readonly (string | null)[],
    given: readonly string[] = this.words,
  ): readonly Row[] {
    const words = given.map((word) => word.toLowerCase())
    if (words.length === 0) return rows
    const digits = words.map((word) => (PART_OF_MAC.test(word) ? word.replace(/[-.]/g, '') : word))
    return rows.filter((row) => {
      const text = textsOf(row).join(' ').toLowerCase()
      const bare = text.replaceAll(':', '')
      return words.every((word, index) => text.includes(word) || bare.includes(digits[index] ?? word))
    })
  }
}
