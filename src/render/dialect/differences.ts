import type { Node } from 'nunjucks/src/nodes.js'
import { isContainer, isText } from '../provenance/values.js'
import type { Difference } from './difference.js'
import { ABSENT, untestedParam } from './loops.js'
import { childrenOf, copyOf, filtered, isNode, namesIn, nodesIn, rewritten } from './tree.js'

// Released templates may rely on JavaScript's meaning of these, so it stays, and `zygote check` warns.

/** Called with a value, the name of a rule below, the file, the line, and any other operands. */
export const WATCHED = '__watched'

const isEmpty = (value: unknown): boolean => isContainer(value) && Object.keys(value).length === 0
const kindOf = (value: unknown): string => (isText(value) ? 'string' : typeof value)
/** A number, and text that reads as one. `'Ethernet' + 4` can mean only one thing. */
const areMixed = (a: unknown, b: unknown): boolean =>
  [kindOf(a), kindOf(b)].sort().join() === 'number,string' && !Number.isNaN(Number(a) + Number(b))
const has = (pattern: RegExp) => (value: unknown) => pattern.test(String(value))

type Rule = readonly [applies: (value: unknown, other: unknown) => boolean, message: string]

/** What only the values can tell. Those for filters go by the filter's name, and get its input. */
export const RULES: Readonly<Record<string, Rule>> = {
  truth: [isEmpty, 'An empty list or mapping is true here, and false in Jinja2. Test its length.'],
  no: [
    (value) => isText(value) && has(/^(false|no|off)$/i)(value),
    'Text such as "false" or "no" counts as true. Compare it with the word that you expect.',
  ],
  print: [
    (value) => typeof value === 'boolean' || isContainer(value),
    'Jinja2 prints a boolean, a list or a mapping otherwise: True, and not true. Use json or join.',
  ],
  absent: [(value) => value === undefined, ABSENT],
  Add: [
    (a, b) => isContainer(a) || isContainer(b) || areMixed(a, b),
    '+ joins these as text here. Jinja2 joins lists as lists, and refuses text with a number.',
  ],
  Mul: [
    (a, b) => [a, b].some((own) => isText(own) || isContainer(own)),
    '* multiplies here, and Jinja2 repeats text or a list.',
  ],
  Div: [
    (a, b) => Number.isInteger(Number(a) / Number(b)),
    'Jinja2 gives 4 / 2 as 2.0. Use // for a whole number.',
  ],
  Mod: [
    (a, b) => isText(a) || Number(a) * Number(b) < 0,
    '% differs in Jinja2 for a negative number and for text.',
  ],
  Compare: [
    (a, b) => areMixed(a, b) || (isContainer(a) && isContainer(b)),
    'Jinja2 compares lists and mappings by what they hold, and never takes text for a number.',
  ],
  default: [
    (value, onFalse) => Boolean(onFalse) && isEmpty(value),
    'Jinja2 replaces an empty list or mapping here too.',
  ],
  int: [
    (value) => Number.isNaN(parseInt(String(value))) || has(/^\s*[-+]?\d+[^\d.\s]|\..*\./)(value),
    'In Jinja2, int gives its default, 0, for what is not a number as a whole.',
  ],
  float: [
    (value) => !has(/^-?\d*\.\d*[1-9]$/)(value),
    'In Jinja2, float gives 2.0 for 2, and 0.0 for what is no number.',
  ],
  round: [() => true, 'In Jinja2, round gives 2.0 and not 2, and rounds a half to the even side.'],
  indent: [has(/\n(\n|$)/), 'In Jinja2, indent leaves blank lines alone.'],
  title: [has(/[-({[<\t\n]/), 'In Jinja2, title also starts a word after a hyphen or a bracket.'],
  join: [
    (value) =>
      Array.isArray(value) &&
      value.some((own) => typeof own === 'boolean' || (typeof own === 'object' && !isText(own))),
    'Jinja2 writes booleans, none and lists otherwise.',
  ],
  string: [
    (value) => typeof value === 'boolean' || isContainer(value),
    'Jinja2 writes booleans and lists otherwise.',
  ],
  list: [
    (value) => isContainer(value) && !Array.isArray(value),
    'In Jinja2, list gives only the keys of a mapping.',
  ],
  urlencode: [has(/[/!'()*]/), "In Jinja2, urlencode leaves / alone, and encodes !'()*."],
  escape: [has(/["\\]/), 'Jinja2 escapes " as &#34;, and leaves \\ alone.'],
  center: [() => true, 'Jinja2 may put the odd space of center on the other side.'],
  truncate: [() => true, 'In Jinja2, truncate counts the dots, and lets five more characters pass.'],
  groupby: [() => true, 'In Jinja2, groupby gives a sorted list of pairs, and not a mapping.'],
  urlize: [() => true, 'In Jinja2, urlize writes its links otherwise.'],
}

/** Either result is a sound URL, and the starter cells use it, so it is worth a warning only in a switch's files. */
export const SWITCH_RULES = ['urlencode']

/** Copies hold copies, which would otherwise double with each level of an expression. */
const LARGEST_COPY = 200
const OPERATORS = ['Add', 'Mul', 'Div', 'Mod']
const CONDITIONS: Partial<Record<string, readonly string[]>> = {
  If: ['cond'],
  InlineIf: ['cond'],
  Not: ['target'],
  And: ['left'],
  Or: ['left'],
}

const isEmptyLiteral = (node: Node): boolean =>
  ['Array', 'Dict'].includes(node.typename) && childrenOf(node).length === 0

/** Makes a tree report the values that RULES are about. It evaluates some twice, so its output is not for use. */
export function watched(root: Node, file: string): Node {
  const watch = (value: unknown, rule: string, ...others: unknown[]): Node =>
    filtered(value as Node, WATCHED, rule, file, (value as Node).lineno + 1, ...(others as Node[]))
  const pure = (node: unknown): Node[] =>
    isNode(node) &&
    nodesIn(node).length < LARGEST_COPY &&
    !nodesIn(node).some(({ typename }) => typename === 'FunCall')
      ? [copyOf(node)]
      : []
  return rewritten(root, (node) => {
    const { typename } = node
    // `list or []` is empty either way.
    if (typename === 'Or' && isEmptyLiteral(node.right as Node)) return node
    for (const field of CONDITIONS[typename] ?? []) {
      node[field] = watch(node[field], 'truth')
      // `mode or 'on'` is there to pass the text on.
      if (typename !== 'Or') node[field] = watch(node[field], 'no')
    }
    if (typename === 'For') node.arr = watch(node.arr, 'absent')
    if (typename === 'Output')
      node.children = childrenOf(node).map((own) =>
        own.typename === 'TemplateData' ? own : watch(own, 'print'),
      )
    if (typename === 'Concat')
      [node.left, node.right] = [watch(node.left, 'print'), watch(node.right, 'print')]
    if (typename === 'Compare') node.expr = watch(node.expr, typename, ...pure((node.ops as Node[])[0]?.expr))
    if (OPERATORS.includes(typename)) node.left = watch(node.left, typename, ...pure(node.right))
    if (typename !== 'Filter') return node
    const [name, args] = [String((node.name as Node).value), childrenOf(node.args)]
    const rule = { d: 'default', e: 'escape' }[name] ?? name
    // These rules do not hold for join with an attribute, or for int with a default or a base.
    const isExempt = (rule === 'join' && args.length > 2) || (rule === 'int' && args.length > 1)
    if (Object.hasOwn(RULES, rule) && !isExempt)
      args[0] = watch(args[0], rule, ...(rule === 'default' ? pure(args[2]) : []))
    return node
  })
}

/** What the text of a template tells. */
export function differencesIn(root: Node, source: string): Difference[] {
  const all = nodesIn(root)
  const found = all.flatMap((node): Difference[] => {
    const unlessGiven = untestedParam(node, all)
    if (unlessGiven !== undefined)
      return [{ line: (node.arr as Node).lineno + 1, message: ABSENT, unlessGiven }]
    const message = differenceAt(node, all)
    return message === undefined ? [] : [{ line: node.lineno + 1, message }]
  })
  for (const [at, line] of source.split('\n').entries()) {
    const code = line.match(/\{\{.*?\}\}|\{%.*?%\}/g)?.join(' ') ?? ''
    const isLiteral = all.some(
      ({ typename, lineno, value }) => typename === 'Literal' && lineno === at && !(value instanceof RegExp),
    )
    if (!isLiteral) continue
    const escape = /\\[^nrt'"]/.exec(code.replaceAll('\\\\', '').replace(/\br\/(\\.|[^/])+\//g, ''))?.[0]
    if (escape)
      found.push({ line: at + 1, message: `Nunjucks drops the backslash of ${escape}, and Jinja2 does not.` })
    if (/(?<![\w.'"/])\d+\.0+(?![\w.'"/])/.test(code.replace(/'[^']*'|"[^"]*"/g, '')))
      found.push({ line: at + 1, message: 'Jinja2 prints a number such as 2.0 with its zero.' })
  }
  return found
}

function differenceAt(node: Node, all: readonly Node[]): string | undefined {
  if (node.typename === 'Dict') {
    const key = namesIn(
      childrenOf(node).map((pair) =>
        (pair.value as Node).value === (pair.key as Node).value ? undefined : pair.key,
      ),
    )
    const name = key.find((own) =>
      all.some(
        (loop) => loop.typename === 'For' && namesIn(loop.name).includes(own) && nodesIn(loop).includes(node),
      ),
    )
    return name && `The key ${name} is that word here, and the variable's value in Jinja2. Put it in quotes.`
  }
  if (node.typename === 'Set') {
    const names = namesIn(node.targets)
    if (names.length > 1) return 'This gives each name the whole value, and Jinja2 gives each one item.'
    const loop = all.findLast((own) => own.typename === 'For' && nodesIn(own).includes(node))
    const before = loop ? all.slice(0, all.indexOf(loop)) : []
    const isOuter = (own: Node): boolean =>
      !all.some(
        (other) =>
          ['For', 'Macro'].includes(other.typename) &&
          nodesIn(other).includes(own) &&
          !nodesIn(other).includes(node),
      )
    const outlives = before.some(
      (own) => own.typename === 'Set' && namesIn(own.targets)[0] === names[0] && isOuter(own),
    )
    return outlives
      ? `Here ${names.join()} keeps this value after the loop, and in Jinja2 it does not.`
      : undefined
  }
  const callee = node.typename === 'FunCall' ? (node.name as Node) : undefined
  if (callee?.typename !== 'LookupVal') return undefined
  const [method, args] = [(callee.val as Node).value, childrenOf(node.args)]
  if (method === 'replace' && !(args[0]?.value instanceof RegExp))
    return '.replace() changes only the first match here, and all in Jinja2. Use the filter replace.'
  if (method === 'split' && args.length !== 1)
    return '.split() without exactly one argument differs in Jinja2.'
  return method === 'pop' && args.length > 0
    ? '.pop() ignores its argument here, and not in Jinja2.'
    : undefined
}
