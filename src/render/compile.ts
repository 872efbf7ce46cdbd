import { compileFunction } from 'node:vm'
import compiler from 'nunjucks/src/compiler.js'
import type { Node } from 'nunjucks/src/nodes.js'
import parser from 'nunjucks/src/parser.js'
import transformer from 'nunjucks/src/transformer.js'
import { messageOf } from '../base/errors.js'
import { didYouMean } from '../base/suggest.js'
import { SourceError } from '../site/problems.js'
import type { Difference } from './dialect/difference.js'
import { differencesIn, watched, WATCHED } from './dialect/differences.js'
import { withJinjaMeaning } from './dialect/rewrite.js'
import { childrenOf, declaredIn, filtered, isNode, nodesIn } from './dialect/tree.js'
import { MARKED_RUNTIME } from './provenance/runtime.js'

// Nunjucks's own `throwOnUndefined` misses values that pass through a filter or `~`, and its line
// numbers are often wrong. So each value that must exist is wrapped in a filter that knows its place.

/** Called with the value, its expression as text, the file and the line. */
export const REQUIRED = '__required'
/** The same, for a value that is being printed. */
export const PRINTED = '__printed'
/** Called with a value that is read and not passed on, so that the marks of a client's text do not count. */
export const OPERAND = '__operand'
/** Called with what a loop with several names runs over. */
export const UNPACKED = '__unpacked'
/** Called with what any loop runs over, and the fields of its Loop. */
export const LOOPED = '__looped'

/** `unset` is 1 for a bare name that the template never sets. */
export type Loop = [expression: string, file: string, line: number, names: number, unset: number]

/** These are how a template deals with a missing value. */
const TOLERANT_FILTERS = ['default', 'd', 'length']
const JOINING = ['Concat', 'Add']
const ARITHMETIC = [...JOINING, 'Sub', 'Mul', 'Div', 'FloorDiv', 'Mod', 'Pow']
const LOOPS = ['For', 'AsyncEach', 'AsyncAll']
const LOADING = ['Include', 'Import', 'FromImport', 'Extends']

/** The fields of each kind of node whose values it reads. */
const READS: Readonly<Record<string, readonly string[]>> = {
  ...Object.fromEntries(LOADING.map((name) => [name, ['template']])),
  Compare: ['expr'],
  CompareOperand: ['expr'],
  Switch: ['expr'],
  Case: ['cond'],
  Is: ['left'],
  Neg: ['target'],
  Pos: ['target'],
}

type Render = (env: unknown, context: unknown, frame: unknown, runtime: unknown, done: unknown) => void

export function differencesOf(source: string): Difference[] {
  return differencesIn(parser.parse(source), source)
}

/** Compiles a template to the object that a nunjucks Template runs. With `watch`, it reports where Jinja2 would differ. */
export function compileTemplate(
  source: string,
  file: string,
  filters: readonly string[],
  watch: boolean = false,
): object {
  try {
    const root = transformer.transform(withJinjaMeaning(parser.parse(source), file), [])
    const isWhole = !nodesIn(root).some(({ typename }) => typename === 'Extends')
    if (watch) watched(root, file)
    guard(root, { file, filters, declared: declaredIn(root), isWhole }, false)
    hideMarks(root)
    const generator = new compiler.Compiler(file, false)
    generator.compile(root)
    const code = (compileFunction(generator.getCode()) as () => { root: Render })()
    const render: Render = (env, context, frame, _, done) =>
      code.root(env, context, frame, MARKED_RUNTIME, done)
    return { ...code, root: render }
  } catch (error) {
    if (error instanceof SourceError) throw error
    throw syntaxError(error, source, file)
  }
}

function syntaxError(error: unknown, source: string, file: string): SourceError {
  const message = messageOf(error).replace(/^parse\w+: /, '')
  const lineOf = (offset: number): number => source.slice(0, offset).split('\n').length
  if (message.includes('end of comment')) {
    const hint =
      'A comment that opens with {# is never closed. Wrap shell code such as ${#list[@]} in {% raw %} and {% endraw %}.'
    return new SourceError({ file, line: lineOf(source.lastIndexOf('{#')) }, hint)
  }
  const { lineno } = error as { lineno?: number }
  return new SourceError(
    { file, line: lineno ?? lineOf(source.trimEnd().length) },
    `Template syntax: ${message}.`,
  )
}

interface Context {
  readonly file: string
  readonly filters: readonly string[]
  readonly declared: ReadonlySet<string>
  /** It extends no other template, which might set more names. */
  readonly isWhole: boolean
}

function guard(node: Node, context: Context, inCondition: boolean): void {
  for (const [field, value] of Object.entries(node)) {
    for (const child of [value].flat())
      if (isNode(child)) guard(child, context, inCondition || field === 'cond')
  }
  const required = (value: unknown): Node => wrap(value as Node, REQUIRED, context.file)
  const printed = (value: Node): Node =>
    value.typename === 'TemplateData' ? value : wrap(value, PRINTED, context.file)

  if (node.typename === 'Output') node.children = childrenOf(node).map(printed)
  if (LOOPS.includes(node.typename)) {
    const [items, name] = [node.arr as Node, node.name as Node]
    const isUnset =
      context.isWhole && items.typename === 'Symbol' && !context.declared.has(String(items.value))
    const names = name.typename === 'Array' ? childrenOf(name).length : 1
    const loop: Loop = [describe(items), context.file, items.lineno + 1, names, Number(isUnset)]
    node.arr = filtered(items, LOOPED, ...loop)
  }
  if (node.typename === 'FunCall') node.name = required(node.name)
  // In `x is divisibleby(3)` the name is a test's, and no value.
  const test = node.typename === 'Is' ? (node.right as Node) : undefined
  if (test?.typename === 'FunCall') test.name = childrenOf((test.name as Node).args)[0]
  // So that a missing file is blamed on the line that names it.
  if (LOADING.includes(node.typename)) node.template = required(node.template)
  if (ARITHMETIC.includes(node.typename) && !inCondition)
    [node.left, node.right] = [required(node.left), required(node.right)]
  if (node.typename === 'Filter') {
    const name = describe(node.name as Node)
    if (name.startsWith('__')) return
    if (!context.filters.includes(name)) {
      throw new SourceError(
        { file: context.file, line: node.lineno + 1 },
        `There is no filter "${name}".${didYouMean(name, context.filters)}`,
      )
    }
    const args = childrenOf(node.args)
    if (!inCondition && !TOLERANT_FILTERS.includes(name)) args[0] = required(args[0])
  }
}

function hideMarks(node: Node): void {
  for (const child of Object.values(node).flat()) if (isNode(child)) hideMarks(child)
  const { typename } = node
  for (const field of READS[typename] ?? []) node[field] = asOperand(node[field] as Node)
  // Nunjucks writes `a + b - c` without brackets, so there `a` is read too.
  if (
    ARITHMETIC.includes(typename) &&
    (!JOINING.includes(typename) || (node.right as Node).typename === 'Sub')
  )
    asOperand(node)
  const args = typename === 'Is' ? ((node.right as Node).args as Node | undefined) : undefined
  if (args) args.children = childrenOf(args).map(asOperand)
  if (LOOPS.includes(typename) && (node.name as Node).typename === 'Array')
    node.arr = filtered(node.arr as Node, UNPACKED)
}

/** Goes down to the operands, because a call around an operator would change how JavaScript groups it. */
function asOperand(node: Node): Node {
  if (node.typename === 'Literal') return node
  if (!ARITHMETIC.includes(node.typename)) return filtered(node, OPERAND)
  ;[node.left, node.right] = [asOperand(node.left as Node), asOperand(node.right as Node)]
  return node
}

function wrap(value: Node, filter: string, file: string): Node {
  return filtered(value, filter, describe(value), file, value.lineno + 1)
}

/** An expression, roughly as it was written. */
function describe(node: Node): string {
  switch (node.typename) {
    case 'Symbol':
    case 'Literal':
      return String(node.value)
    case 'LookupVal': {
      const key = node.val as Node
      return `${describe(node.target as Node)}${key.typename === 'Literal' ? `.${describe(key)}` : `[${describe(key)}]`}`
    }
    case 'Filter': {
      const [input] = childrenOf(node.args)
      const name = describe(node.name as Node)
      return input && [REQUIRED, WATCHED].includes(name)
        ? describe(input)
        : `${input ? describe(input) : ''} | ${name}`
    }
    case 'FunCall':
      return `${describe(node.name as Node)}()`
    default:
      return 'a value here'
  }
}
