// The parts of nunjucks that compile a template in steps. They have no published types.

declare module 'nunjucks/src/nodes.js' {
  export interface Node {
    readonly typename: string
    readonly lineno: number
    readonly colno: number
    [field: string]: unknown
  }
  type Constructor = new (lineno: number, colno: number, ...fields: unknown[]) => Node
  const nodes: Record<
    | 'Node'
    | 'Filter'
    | 'Symbol'
    | 'NodeList'
    | 'Literal'
    | 'Array'
    | 'Group'
    | 'Not'
    | 'And'
    | 'Compare'
    | 'Set'
    | 'If'
    | 'For',
    Constructor
  >
  export default nodes
}

declare module 'nunjucks/src/parser.js' {
  import type { Node } from 'nunjucks/src/nodes.js'
  const parser: { parse(source: string): Node }
  export default parser
}

declare module 'nunjucks/src/transformer.js' {
  import type { Node } from 'nunjucks/src/nodes.js'
  const transformer: { transform(root: Node, asyncFilters: string[]): Node }
  export default transformer
}

declare module 'nunjucks/src/compiler.js' {
  import type { Node } from 'nunjucks/src/nodes.js'
  const compiler: {
    Compiler: new (
      name: string,
      throwOnUndefined: boolean,
    ) => { compile(root: Node): void; getCode(): string }
  }
  export default compiler
}

declare module 'nunjucks/src/runtime.js' {
  const runtime: {
    fromIterator(items: unknown): unknown
    inOperator(key: unknown, items: unknown): boolean
    makeMacro(...args: unknown[]): object
  }
  export default runtime
}
