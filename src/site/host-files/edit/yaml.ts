import { EVENT_ID, parseEvents } from 'js-yaml'
import { endOfLine, insertion, type Edit, type HostFields } from './text.js'

/** A value, and where it stands. A mapping's children are its keys and values in turn. */
interface Node {
  readonly kind: 'scalar' | 'mapping' | 'list'
  readonly from: number
  readonly to: number
  readonly isFlow: boolean
  readonly children: readonly Node[]
}

/** The parser says where each scalar stands and where each collection starts. The ends follow from those. */
function treeOf(text: string): Node | undefined {
  const events = parseEvents(text, {})
  const isCollection = ({ type }: (typeof events)[number]): boolean =>
    type === EVENT_ID.MAPPING || type === EVENT_ID.SEQUENCE
  let next = events.findIndex(isCollection)
  let reached = 0
  const past = (pattern: RegExp): number => {
    pattern.lastIndex = reached
    return pattern.test(text) ? pattern.lastIndex : reached
  }
  const scalar = (from: number, to: number): Node => ({
    kind: 'scalar',
    from,
    to: (reached = to),
    isFlow: false,
    children: [],
  })
  const read = (): Node | undefined => {
    const event = events[next++]
    if (event?.type === EVENT_ID.ALIAS) return scalar(event.anchorStart - 1, event.anchorEnd)
    if (event?.type === EVENT_ID.SCALAR) {
      const { valueStart: from, valueEnd: to } = event
      if (from < 0) return scalar(past(/[ \t]*:/y), past(/[ \t]*:/y))
      const quote = Number(/["']/.test(text.charAt(from - 1)) && text[from - 1] === text[to])
      return scalar(from - quote, quote ? to + 1 : from + text.slice(from, to).trimEnd().length)
    }
    if (event?.type !== EVENT_ID.MAPPING && event?.type !== EVENT_ID.SEQUENCE) return undefined
    const isFlow = /[[{]/.test(text.charAt(event.start))
    reached = event.start + Number(isFlow)
    const children: Node[] = []
    for (let child = read(); child; child = read()) children.push(child)
    if (isFlow) reached = past(/(?:[\s,]|#.*\n)*[\]}]/y)
    return {
      kind: event.type === EVENT_ID.MAPPING ? 'mapping' : 'list',
      from: event.start,
      to: reached,
      isFlow,
      children,
    }
  }
  return read()
}

/** Quoted unless every reader of YAML takes it for this very text. */
function written(value: string | readonly string[]): string {
  if (typeof value !== 'string') return `[${value.map(written).join(', ')}]`
  const isPlain =
    /^([a-z][\w.-]*|\d+(\.\d+){3})$/i.test(value) && !/^(true|false|null|yes|no|on|off|y|n)$/i.test(value)
  return isPlain ? value : JSON.stringify(value)
}

type Pair = readonly [key: string, value: string | readonly string[]]

function pairsOf(fields: HostFields): Pair[] {
  return (Object.entries(fields) as [string, Pair[1] | undefined][]).flatMap(([key, value]) =>
    value === undefined ? [] : [[key, value] as const],
  )
}

/** A host as one item of `hosts`. */
export function hostInYaml(fields: HostFields): string {
  return `{ ${linesOf(fields).join(', ')} }`
}

function linesOf(fields: HostFields): string[] {
  return pairsOf(fields).flatMap(([key, value]) => (value.length > 0 ? `${key}: ${written(value)}` : []))
}

/** The `hosts` of config/zygote.yml, to be changed in place. With no edits, it is written in a way that this cannot follow. */
export class HostsYaml {
  private readonly list: Node | undefined

  constructor(private readonly text: string) {
    const root = treeOf(text)
    const hosts = root && this.pairIn(root, 'hosts')?.value
    this.list = hosts?.kind === 'list' ? hosts : undefined
  }

  /** In the style of the last one. */
  add(fields: HostFields): Edit[] {
    const last = this.list?.children.at(-1)
    if (!this.list || !last) return []
    if (this.list.isFlow) {
      const gap = this.lineBefore(last).trim() === '' ? `\n${this.lineBefore(last)}` : ' '
      return [insertion(last.to, `,${gap}${hostInYaml(fields)}`)]
    }
    const dash = `${this.indentOf(this.list)}- `
    const item = last.isFlow ? hostInYaml(fields) : linesOf(fields).join(`\n${' '.repeat(dash.length)}`)
    return [insertion(endOfLine(this.text, last.to), `\n${dash}${item}`)]
  }

  change(index: number, fields: HostFields): Edit[] {
    const host = this.list?.children[index]
    const [first, last] = [host?.children[0], host?.children.at(-1)]
    if (host?.kind !== 'mapping' || !first || !last) return []
    const isMerged = this.pairIn(host, '<<') !== undefined
    const [added, changed]: [Edit[], Edit[]] = [[], []]
    for (const [name, value] of pairsOf(fields)) {
      const pair = this.pairIn(host, name)
      const text = value === '' ? 'null' : written(value)
      if (!pair)
        added.push(
          host.isFlow
            ? insertion(last.to, `, ${name}: ${text}`)
            : insertion(endOfLine(this.text, last.to), `\n${this.indentOf(first)}${name}: ${text}`),
        )
      else {
        const removal = value.length === 0 && !isMerged ? this.removal(host, pair.key, pair.value) : undefined
        changed.push(...(removal ? [removal] : this.replacement(pair.key, pair.value, value, text)))
      }
    }
    // The new keys come last, since they may go where a changed value ends.
    return [...changed, ...added]
  }

  private replacement(key: Node, old: Node, value: Pair[1], text: string): Edit[] {
    if (old.kind === 'scalar' || old.isFlow)
      return [{ ...old, text: old.from === old.to ? ` ${text}` : text }]
    if (typeof value === 'string' || value.length === 0)
      return [{ from: key.to, to: old.to, text: `: ${text}` }]
    // A list with one item to a line keeps the lines that stay, with their comments.
    const valueOf = (item: Node): string =>
      this.text.slice(item.from, item.to).replace(/^(["'])(.*)\1$/, '$2')
    const had = old.children.map(valueOf)
    const fresh = value.filter((one) => !had.includes(one))
    return [
      ...old.children.flatMap((item) => (value.includes(valueOf(item)) ? [] : this.lines(item, item))),
      insertion(
        endOfLine(this.text, old.to),
        fresh.map((one) => `\n${this.indentOf(old)}- ${written(one)}`).join(''),
      ),
    ]
  }

  /** Undefined if that would take a comment or the start of the host with it. */
  private removal(host: Node, key: Node, value: Node): Edit | undefined {
    const before = host.children[host.children.indexOf(key) - 1]
    if (!before) return undefined
    const edit = host.isFlow ? { from: before.to, to: value.to, text: '' } : this.lines(key, value)
    return this.text.slice(edit.from, edit.to).includes('#') ? undefined : edit
  }

  private lines(first: Node, last: Node): Edit {
    return { from: this.text.lastIndexOf('\n', first.from), to: endOfLine(this.text, last.to), text: '' }
  }

  private pairIn({ children }: Node, name: string): { key: Node; value: Node } | undefined {
    const index = children.findIndex(
      ({ from, to }, at) => at % 2 === 0 && this.text.slice(from, to).replace(/["']/g, '') === name,
    )
    const [key, value] = children.slice(index, index + 2) as (Node | undefined)[]
    return index >= 0 && key && value ? { key, value } : undefined
  }

  private lineBefore({ from }: Node): string {
    return this.text.slice(this.text.lastIndexOf('\n', from) + 1, from)
  }

  private indentOf(node: Node): string {
    return ' '.repeat(this.lineBefore(node).length)
  }
}
