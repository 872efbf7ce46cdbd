import type { Node } from 'nunjucks/src/nodes.js'
import { dig, isParams, type Params } from '../../base/params.js'
import { nearest } from '../../base/suggest.js'
import { isContainer } from '../provenance/values.js'
import { nodesIn } from './tree.js'

// A loop over an undefined value is an error in Jinja2. In Nunjucks it is the usual way to write an optional list.

export const ABSENT =
  'This loop is over an undefined value, which is an error in Jinja2. If the list is optional, add | default([]).'

/** The list that a name such as `params.prots` is a slip for: one edit away, beside it, and unused by the template. */
export function meantBy(expression: string, scope: Params, source: string): string | undefined {
  const path = expression.split('.')
  const name = path.pop() ?? ''
  const beside = dig(scope, ...path)
  if (!isParams(beside)) return undefined
  const words = new Set(source.match(/\w+/g))
  // ipv4_routes is no slip for ipv6_routes.
  const letters = (word: string): string => word.replace(/\d/g, '')
  const lists = Object.keys(beside).filter(
    (key) => isContainer(beside[key]) && !words.has(key) && letters(key) !== letters(name),
  )
  return nearest(name, lists, 1)
}

/** The parameter that a loop runs over, unless a condition of the template asks about it. */
export function untestedParam(loop: Node, all: readonly Node[]): string | undefined {
  const name = loop.typename === 'For' ? paramAt(loop.arr as Node) : undefined
  const asks = ({ cond }: Node): boolean => nodesIn(cond as Node).some((own) => paramAt(own) === name)
  return name !== undefined && !all.some((own) => own.typename === 'If' && asks(own)) ? name : undefined
}

function paramAt({ typename, target, val }: Node): string | undefined {
  const isParam =
    typename === 'LookupVal' && (target as Node).value === 'params' && (val as Node).typename === 'Literal'
  return isParam ? String((val as Node).value) : undefined
}
