import type { CellView, PreviewView } from '../http/admin/api-types.js'
import { describeArgs, describeCell } from '../http/admin/api-words.js'
import type { Api } from './api.js'
import { CellChoice, paramsInput, parseParams } from './cell-fields.js'
import { form, h, Outcome, span, type Page } from './dom.js'
import { Table, type Column } from './table.js'

const COLUMNS: readonly Column<CellView>[] = [
  { title: 'Cell', cell: ({ symbol }) => symbol, class: 'short' },
  { title: 'Label', cell: describeCell, class: 'wrap' },
  {
    title: 'Args',
    cell: (cell) => span('dim', ...describeArgs(cell).map((arg) => h('div', {}, h('code', {}, arg)))),
    class: 'wrap',
  },
  {
    title: 'Ready',
    cell: ({ problem }) => (problem === null ? span('dot good', 'Ready') : span('dot warn', problem)),
    class: 'wrap',
  },
]

/** What machines can boot, and a cell as a machine would get it. */
export class CellsPage implements Page {
  readonly element: HTMLElement
  private readonly cell: CellChoice
  private readonly table = new Table('Cells', COLUMNS, ({ symbol }) => symbol)
  private readonly machine = h('input', { placeholder: 'an example', spellcheck: 'false' })
  private readonly params = paramsInput()
  private readonly outcome = new Outcome()
  private readonly output = h('pre', {
    hidden: '',
    tabindex: '0',
    role: 'region',
    'aria-label': 'Rendered cell',
  })

  constructor(private readonly api: Api) {
    this.cell = new CellChoice(api, ({ kind }) => kind === 'entry')
    const fields = form(
      () => this.preview(),
      h('label', {}, 'Cell', this.cell.element),
      h('label', {}, 'Machine', this.machine),
      h('label', {}, 'Args', this.params),
      h('button', { class: 'primary' }, 'Preview'),
    )
    this.outcome.say('A preview shows what a machine would get. It takes no job and records nothing.', 'dim')
    this.element = h(
      'div',
      { class: 'stack' },
      h('h1', {}, 'Cells'),
      h(
        'p',
        { class: 'note' },
        'A cell is something that a machine can boot, such as an installer or a test.',
      ),
      h('div', { class: 'card' }, fields, this.outcome.element, this.output),
      this.table.element,
    )
  }

  async refresh(): Promise<void> {
    this.table.show(
      await this.cell.refresh(),
      'This site has no cells. `zygote init` copies the starter cells into it.',
    )
  }

  private preview(): Promise<void> {
    return this.outcome.run(async () => {
      this.output.hidden = true
      const { status, text, truncated } = await this.api.call<PreviewView>('POST', '/preview', {
        cell: this.cell.element.value,
        machine: this.machine.value.trim() || undefined,
        params: parseParams(this.params.value),
      })
      this.output.textContent = text
      this.output.hidden = false
      if (status !== 200) return { warning: `The handler answers with status ${status}.` }
      return truncated ? 'This is only its beginning.' : ''
    })
  }
}
