import nodes, { type Node } from 'nunjucks/src/nodes.js'

export const isNode = (value: unknown): value is Node => value instanceof nodes.Node
export const childrenOf = (node: unknown): Node[] => (node as Node).children as Node[]

/** A node and all below it. */
export function nodesIn(node: Node): Node[] {
  return [node, ...Object.values(node).flat().filter(isNode).flatMap(nodesIn)]
}

export function namesIn(node: unknown): string[] {
  const symbols = [node].flat().filter(isNode).flatMap(nodesIn)
  return symbols.filter(({ typename }) => typename === 'Symbol').map(({ value }) => String(value))
}

/** Every name that a template gives a value. */
export function declaredIn(root: Node): Set<string> {
  const fields: Partial<Record<string, string>> = {
    Set: 'targets',
    For: 'name',
    Macro: 'args',
    Caller: 'args',
    FromImport: 'names',
    Import: 'target',
  }
  return new Set(nodesIn(root).flatMap((node) => namesIn(node[fields[node.typename] ?? ''])))
}

/** A node of some kind, at the place of another. */
export function nodeAt({ lineno, colno }: Node, kind: keyof typeof nodes, ...fields: unknown[]): Node {
  return new nodes[kind](lineno, colno, ...fields)
}

export function filtered(value: Node, filter: string, ...more: (Node | string | number)[]): Node {
  const args = more.map((arg) => (isNode(arg) ? arg : nodeAt(value, 'Literal', arg)))
  return nodeAt(value, 'Filter', nodeAt(value, 'Symbol', filter), nodeAt(value, 'NodeList', [value, ...args]))
}

export function copyOf(node: Node): Node {
  const copy = Object.assign(Object.create(Object.getPrototypeOf(node) as object) as Node, node)
  const each = (own: unknown): unknown => (isNode(own) ? copyOf(own) : own)
  for (const [field, value] of Object.entries(copy))
    copy[field] = Array.isArray(value) ? value.map(each) : each(value)
  return copy
}

/** Replaces each node, from the leaves up. */
export function rewritten(node: Node, change: (node: Node) => Node): Node {
  for (const [field, value] of Object.entries(node)) {
    const each = (child: unknown): unknown => (isNode(child) ? rewritten(child, change) : child)
    node[field] = Array.isArray(value) ? value.map(each) : each(value)
  }
  return change(node)
}
