import { button, form, h, Outcome, type Child } from './dom.js'

/** Shows a dialog over the page. It is taken out again when it closes. */
export function openDialog(title: string, ...children: Child[]): HTMLDialogElement {
  const dialog = h('dialog', { class: 'card', 'aria-label': title }, h('h2', {}, title), ...children)
  dialog.addEventListener('close', () => dialog.remove())
  // Escape closes the dialog, and not the panel behind it too.
  dialog.addEventListener('keydown', (event) => event.stopPropagation())
  document.body.append(dialog)
  dialog.showModal()
  return dialog
}

export interface Question {
  readonly title: string
  /** What it is about, such as the machines that are affected. */
  readonly about?: Child
  readonly fields?: readonly Child[]
  /** The text of the button that goes ahead. */
  readonly verb: string
  /** If it throws, the dialog stays open with the error. */
  readonly act: () => Promise<void>
}

export function ask({ title, about, fields = [], verb, act }: Question): void {
  const outcome = new Outcome()
  // With nothing to fill in, Enter must not go ahead by accident.
  const cancel = button('Cancel', () => dialog.close())
  const submit = (): Promise<void> =>
    outcome.run(async () => {
      outcome.say('Working…', 'dim')
      await act()
      dialog.close()
      return ''
    })
  const buttons = h('div', { class: 'buttons' }, cancel, h('button', { class: 'primary' }, verb))
  const asked = form(submit, ...fields, buttons)
  const dialog = openDialog(title, about, asked, outcome.element)
  ;(asked.querySelector<HTMLElement>('input, select') ?? cancel).focus()
}

/** Names, each with what tells it from another. */
export function nameList(rows: readonly (readonly [name: string, detail: string])[]): HTMLElement {
  return h(
    'ul',
    { class: 'names', tabindex: '0', 'aria-label': 'Machines affected' },
    ...rows.map(([name, detail]) => h('li', {}, name, ' ', h('span', { class: 'dim mono' }, detail))),
  )
}
