import { compileFunction } from 'node:vm'
import compiler from 'nunjucks/src/compiler.js'
import nodes, { type Node } from 'nunjucks/src/nodes.js'
import parser from 'nunjucks/src/parser.js'
import transformer from 'nunjucks/src/transformer.js'
import { messageOf } from '../base/errors.js'
import { didYouMean } from '../base/suggest.js'
import { SourceError } from '../site/problems.js'

// Nunjucks's own `throwOnUndefined` misses values that pass through a filter or `~`, and its line
// numbers are often wrong. So each value that must exist is wrapped in a filter that knows its place.

/** Called with the value, its expression as text, the file and the line. */
export const REQUIRED = '__required'
/** The same, for a value that is being printed. */
export const PRINTED = '__printed'

/** These are how a template deals with a missing value. */
const TOLERANT_FILTERS = ['default', 'd', 'length']
const ARITHMETIC = ['Concat', 'Add', 'Sub', 'Mul', 'Div', 'FloorDiv', 'Mod', 'Pow']

const isNode = (value: unknown): value is Node => value instanceof nodes.Node
const childrenOf = (node: unknown): Node[] => (node as Node).children as Node[]

/** Compiles a template to the object that a nunjucks Template runs. */
export function compileTemplate(source: string, file: string, filters: readonly string[]): object {
  try {
    const root = transformer.transform(parser.parse(source), [])
    guard(root, { file, filters }, false)
    const generator = new compiler.Compiler(file, false)
    generator.compile(root)
    return (compileFunction(generator.getCode()) as () => object)()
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
  if (node.typename === 'FunCall') node.name = required(node.name)
  // So that a missing file is blamed on the line that names it.
  if (['Include', 'Import', 'FromImport', 'Extends'].includes(node.typename))
    node.template = required(node.template)
  if (ARITHMETIC.includes(node.typename) && !inCondition)
    [node.left, node.right] = [required(node.left), required(node.right)]
  if (node.typename === 'Filter') {
    const name = describe(node.name as Node)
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

function wrap(value: Node, filter: string, file: string): Node {
  const { lineno, colno } = value
  const literals = [describe(value), file, lineno + 1].map(
    (literal) => new nodes.Literal(lineno, colno, literal),
  )
  const args = new nodes.NodeList(lineno, colno, [value, ...literals])
  return new nodes.Filter(lineno, colno, new nodes.Symbol(lineno, colno, filter), args)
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
      return input && name === REQUIRED ? describe(input) : `${input ? describe(input) : ''} | ${name}`
    }
    case 'FunCall':
      return `${describe(node.name as Node)}()`
    default:
      return 'a value here'
  }
}
