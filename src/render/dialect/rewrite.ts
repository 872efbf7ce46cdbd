import type { Node } from 'nunjucks/src/nodes.js'
import { SourceError } from '../../site/problems.js'
import { childrenOf, copyOf, filtered, namesIn, nodeAt, rewritten } from './tree.js'

// Nunjucks reads some of Jinja2's language without complaint, and gives it another meaning or none.
// Here each such construct gets Jinja2's meaning, or an error. docs/nunjucks.md lists them.

/** Called with a list and an item to add to it. */
export const KEPT = '__kept'

const CONSTANTS = new Map([
  ['True', true],
  ['False', false],
  ['None', null],
])

/** The names that Jinja2 gives the arguments of the filters that Nunjucks has too. */
const PARAMETERS: Partial<Record<string, readonly string[]>> = {
  batch: ['linecount', 'fill_with'],
  center: ['width'],
  d: ['default_value', 'boolean'],
  default: ['default_value', 'boolean'],
  dictsort: ['case_sensitive', 'by'],
  float: ['default'],
  groupby: ['attribute'],
  indent: ['width', 'first'],
  join: ['d', 'attribute'],
  replace: ['old', 'new', 'count'],
  round: ['precision', 'method'],
  slice: ['slices', 'fill_with'],
  sum: ['attribute', 'start'],
  trim: ['chars'],
  truncate: ['length', 'killwords', 'end'],
}
const TAKING_NAMES = ['int', 'sort']
const MISSING_FROM_LOOP = ['previtem', 'nextitem', 'depth', 'depth0', 'cycle', 'changed']
const PRODUCTS = ['Mul', 'Div', 'FloorDiv', 'Mod']

export function withJinjaMeaning(root: Node, file: string): Node {
  const refuse = (node: Node, what: string): never => {
    throw new SourceError(
      { file, line: node.lineno + 1 },
      `Nunjucks has no ${what}. A .j2 template has all of Jinja2.`,
    )
  }
  return rewritten(root, (node) => {
    switch (node.typename) {
      case 'Symbol': {
        const name = String(node.value)
        if (/^\d/.test(name)) refuse(node, `number written as ${name}`)
        return CONSTANTS.has(name) ? nodeAt(node, 'Literal', CONSTANTS.get(name)) : node
      }
      case 'Set':
        // Older templates define True and False themselves.
        node.targets = (node.targets as Node[]).map((own) =>
          own.typename === 'Literal' ? nodeAt(own, 'Symbol', '_unused') : own,
        )
        return node
      case 'Group':
        // JavaScript takes (a, b) for b.
        return childrenOf(node).length === 1 ? node : nodeAt(node, 'Array', node.children)
      case 'Not':
        // Without brackets, `not a == b` becomes `!a == b`.
        return nodeAt(node, 'Not', nodeAt(node, 'Group', [node.target]))
      case 'Compare':
        return chained(node)
      case 'Mul':
      case 'Div':
        return fromTheLeft(node)
      case 'LookupVal': {
        const key = String((node.val as Node).value)
        const isOfLoop = (node.target as Node).value === 'loop'
        return isOfLoop && MISSING_FROM_LOOP.includes(key) ? refuse(node, `loop.${key}`) : node
      }
      case 'Filter':
        return byPosition(node, refuse)
      case 'For':
        return withCondition(node)
      default:
        return node
    }
  })
}

/** `a < b < c` is `a < b and b < c`. */
function chained(node: Node): Node {
  const ops = node.ops as Node[]
  if (ops.length === 1) return node
  const pairs = ops.map((op, at) => nodeAt(node, 'Compare', copyOf((ops[at - 1] ?? node).expr as Node), [op]))
  return nodeAt(node, 'Group', [pairs.reduce((left, right) => nodeAt(node, 'And', left, right))])
}

/** Nunjucks takes `a * b // c` for `a * (b // c)`. */
function fromTheLeft(node: Node): Node {
  const right = node.right as Node
  if (!PRODUCTS.includes(right.typename)) return node
  node.right = right.left
  right.left = fromTheLeft(node)
  return right
}

/** Nunjucks passes named arguments as one mapping, which most of its filters take for the next argument. */
function byPosition(node: Node, refuse: (node: Node, what: string) => never): Node {
  const [name, args] = [String((node.name as Node).value), childrenOf(node.args)]
  const parameters = PARAMETERS[name]
  if (TAKING_NAMES.includes(name) || !parameters) return node
  const named = args.at(-1)?.typename === 'KeywordArgs' ? childrenOf(args.pop()) : []
  for (const { key, value } of named) {
    const at = parameters.indexOf(String((key as Node).value)) + 1
    if (at === 0) refuse(node, `argument "${String((key as Node).value)}" of ${name}`)
    while (args.length < at) args.push(nodeAt(node, 'Symbol', '__omitted'))
    args[at] = value as Node
  }
  if (args.length > parameters.length + 1) refuse(node, `${name} with ${args.length - 1} arguments`)
  return node
}

/** `for p in ports if p.up` first gathers the items, so that `loop` and `else` count only those. */
function withCondition(loop: Node): Node {
  const [name, choice] = [loop.name as Node, loop.arr as Node]
  if (choice.typename !== 'InlineIf' || choice.else_) return loop
  // A condition that is not about the item means the same in both languages.
  if (!namesIn(choice.cond).some((own) => namesIn(name).includes(own))) return loop
  const kept = (): Node => nodeAt(loop, 'Symbol', `__kept_${loop.lineno}_${loop.colno}`)
  const list = (...children: Node[]): Node => nodeAt(loop, 'NodeList', children)
  const keep = nodeAt(loop, 'Set', [nodeAt(loop, 'Symbol', '_unused')], filtered(kept(), KEPT, copyOf(name)))
  const gather = nodeAt(
    loop,
    'For',
    choice.body,
    copyOf(name),
    list(nodeAt(loop, 'If', choice.cond, list(keep), null)),
    null,
  )
  loop.arr = kept()
  return list(nodeAt(loop, 'Set', [kept()], nodeAt(loop, 'Array', [])), gather, loop)
}
