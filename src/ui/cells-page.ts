import type { PreviewView } from '../http/admin/api-types.js'
import type { Api } from './api.js'
import { CellChoice, paramsInput, parseParams } from './cell-fields.js'
import { form, h, Outcome, type Page } from './dom.js'

/** A cell as a machine would get it. */
export class CellsPage implements Page {
  readonly element: HTMLElement
  private readonly cell: CellChoice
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
      h('label', {}, 'Parameters', this.params),
      h('button', { class: 'primary' }, 'Preview'),
    )
    this.outcome.say('A preview shows what a machine would get. It takes no job and records nothing.', 'dim')
    this.element = h(
      'div',
      { class: 'stack' },
      h('h1', {}, 'Cells'),
      h('div', { class: 'card' }, fields, this.outcome.element, this.output),
    )
  }

  refresh(): Promise<void> {
    return this.cell.refresh()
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
