import type { Params } from '../base/params.js'
import type { CellView } from '../http/admin/api-types.js'
import type { Api } from './api.js'
import { h, textInput } from './dom.js'

/** As on the command line: `key=value` is text, `key:=value` is JSON, and quotes keep spaces in. */
export function parseParams(text: string): Params {
  const words = text.match(/(?:[^\s"']|"[^"]*"|'[^']*'|["'])+/g) ?? []
  const entries = words.map((word): [string, unknown] => {
    const [, key, json, value = ''] = /^([^=]+?)(:?)=(.*)$/s.exec(word) ?? []
    if (key === undefined)
      throw new Error(`"${word}" is not key=value. Put quotes around a value that has spaces.`)
    if (key.endsWith('@'))
      throw new Error(`The dashboard cannot read a file for ${key.slice(0, -1)}. Paste its text, in quotes.`)
    try {
      return [
        key,
        json ? JSON.parse(value.replace(/^'(.*)'$/s, '$1')) : value.replace(/^(["'])(.*)\1$/s, '$2'),
      ]
    } catch {
      throw new Error(`The value of ${key}:= is not JSON. For text, write ${key}=${value}`)
    }
  })
  return Object.fromEntries(entries)
}

export function paramsInput(): HTMLInputElement {
  return textInput('key=value')
}

/** A list of the site's cells, which follows edits. */
export class CellChoice {
  readonly element = h('select', { required: '' })
  private listed = ''

  constructor(
    private readonly api: Api,
    private readonly offers: (cell: CellView) => boolean,
  ) {}

  /** Returns the cells that it offers. */
  async refresh(): Promise<CellView[]> {
    const cells = (await this.api.call<CellView[]>('GET', '/cells')).filter(this.offers)
    if (JSON.stringify(cells) === this.listed) return cells
    this.listed = JSON.stringify(cells)
    const chosen = this.element.value
    const options = cells
      .sort((a, b) => Number(a.kind === 'built-in') - Number(b.kind === 'built-in'))
      .map(({ symbol, label }) =>
        h('option', { value: symbol, title: label, selected: symbol === chosen ? '' : undefined }, symbol),
      )
    // Nothing is chosen at first, because the first cell may well erase a disk.
    this.element.replaceChildren(h('option', { value: '' }, 'Choose…'), ...options)
    return cells
  }
}
