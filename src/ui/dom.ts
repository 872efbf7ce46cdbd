import { messageOf } from '../base/errors.js'

/** Strings become text nodes. Nothing here or elsewhere parses markup, and the page's policy forbids it. */
export type Child = Node | string | null | undefined | false

type Attributes = Readonly<Record<string, string | undefined>>

export function present(children: readonly Child[]): (Node | string)[] {
  return children.flatMap((child) => child || [])
}

export function h<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Attributes = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const element = document.createElement(tag)
  for (const [name, value] of Object.entries(attributes))
    if (value !== undefined) element.setAttribute(name, value)
  element.append(...present(children))
  return element
}

export function span(classes: string, ...children: Child[]): HTMLElement {
  return h('span', { class: classes }, ...children)
}

export function button(text: string, onClick: () => unknown, label?: string): HTMLButtonElement {
  const element = h('button', { type: 'button', 'aria-label': label }, text)
  element.addEventListener('click', onClick)
  return element
}

export function textInput(placeholder: string, value?: string | null): HTMLInputElement {
  return h('input', { placeholder, value: value ?? undefined, spellcheck: 'false', autocapitalize: 'off' })
}

export function part<T extends Element>(selector: string, type: new () => T): T {
  const element = document.querySelector(selector)
  if (element instanceof type) return element
  throw new Error(`The page has no ${selector}`)
}

/** Replaces an element's content only if it differs, so that focus and selected text survive a refresh. */
export function fill(element: Element, ...children: Child[]): void {
  const fresh = element.cloneNode() as Element
  fresh.append(...present(children))
  if (!fresh.isEqualNode(element)) element.replaceChildren(...fresh.childNodes)
}

/** Makes these the children of `parent`, moving as few as it can. */
export function arrange(parent: Element, children: readonly Element[]): void {
  const wanted = new Set(children)
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove()
  children.forEach((child, index) => {
    if (parent.children[index] !== child) parent.insertBefore(child, parent.children[index] ?? null)
  })
}

export type Said = string | { readonly warning: string }

/** Where the result of what someone did is shown, and read out. */
export class Outcome {
  readonly element = h('p', { class: 'outcome', role: 'status' })
  private busy = false

  /** One at a time, so that a double click queues one job and skips one. */
  async run(act: () => Promise<Said>): Promise<void> {
    if (this.busy) return
    this.busy = true
    try {
      this.show(await act())
    } catch (error) {
      this.say(messageOf(error), 'error')
    } finally {
      this.busy = false
    }
  }

  show(said: Said): void {
    if (typeof said === 'string') this.say(said, 'dim')
    else this.say(said.warning, 'warn')
  }

  say(text: string, tone: string): void {
    this.element.className = `outcome ${tone}`
    this.element.textContent = text
  }
}

export function form(onSubmit: () => unknown, ...children: Child[]): HTMLFormElement {
  const element = h('form', { class: 'fields' }, ...children)
  element.addEventListener('submit', (event) => {
    event.preventDefault()
    onSubmit()
  })
  return element
}

/** One of the dashboard's pages. */
export interface Page {
  readonly element: HTMLElement
  /** Called on arrival, with what follows the page's name in the address. */
  open?(rest: string): void
  /** Called on arrival, and every few seconds while it is shown. */
  refresh(): Promise<void>
}
