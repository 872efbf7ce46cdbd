import nunjucks from 'nunjucks'
import runtime from 'nunjucks/src/runtime.js'
import { charactersOf, isMarked, unmarked } from '../client-text.js'
import { derive } from './derive.js'
import {
  clientKeysOf,
  holdsMarks,
  isContainer,
  isText,
  markAll,
  markedKey,
  plain,
  refilled,
} from './values.js'

// Wherever a template reads a string, and does not only move it, it must see no marks.

const { SafeString } = nunjucks.runtime

type Method = (...args: unknown[]) => unknown

const MACRO = Symbol('macro')
const OPERAND = Symbol('operand')

/** Macros are templates, and take marked text. */
const isMacro = (method: unknown): boolean => typeof method === 'function' && MACRO in method

/** A value as a comparison, a test or arithmetic sees it. One list always gives the same list, so that `==` holds. */
export function operand(value: unknown): unknown {
  if (typeof value === 'string') return unmarked(value)
  if (!(Array.isArray(value) || value instanceof SafeString) || !Object.isExtensible(value)) return value
  const make = (): object => (Array.isArray(value) ? [] : new SafeString(unmarked(value.toString())))
  if (!(OPERAND in value)) Object.defineProperty(value, OPERAND, { value: make() })
  const twin: unknown = Reflect.get(value, OPERAND)
  if (Array.isArray(value) && Array.isArray(twin)) {
    twin.length = value.length
    value.forEach((item, index) => (twin[index] = operand(item)))
  }
  return twin
}

/** What a loop with several names runs over. It takes strings apart by index. */
export function unpacked(items: unknown): unknown {
  if (!Array.isArray(items)) return items
  return items.map((item: unknown) =>
    typeof item === 'string' && isMarked(item) ? charactersOf(item) : item,
  )
}

function callOnList(list: unknown[], name: string, method: Method, args: unknown[]): unknown {
  if (['includes', 'indexOf', 'lastIndexOf'].includes(name))
    return method.apply(operand(list), args.map(operand))
  if (['sort', 'toSorted'].includes(name) && args.length === 0) {
    const order = (a: string, b: string): number => Number(a > b) - Number(a < b)
    return method.call(list, (a: unknown, b: unknown) => order(unmarked(String(a)), unmarked(String(b))))
  }
  const counts = ['slice', 'splice', 'toSpliced', 'at', 'flat'].includes(name) ? 2 : 0
  return method.apply(
    list,
    args.map((arg, index) => (index < counts ? operand(arg) : arg)),
  )
}

/** Calls what we know nothing of, such as a function from a handler. It is called once, with plain text. */
export function callOpaque(method: Method, self: unknown, args: unknown[]): unknown {
  // A plain object may be one that keeps its state in itself, as a cycler does.
  const isInstance =
    typeof self === 'object' && self !== null && Object.getPrototypeOf(self) !== Object.prototype
  const [target, marked] = isInstance ? [plain(self), holdsMarks([self, args])] : [self, holdsMarks(args)]
  const result = method.apply(target, marked ? plain(args) : args)
  return marked ? markAll(result) : result
}

function callMethod(target: unknown, name: string, method: Method, args: unknown[]): unknown {
  if (isMacro(method)) return method.apply(target, args)
  if (Array.isArray(target)) return callOnList(target, name, method, args)
  const isPattern = target instanceof RegExp
  if (!isText(target) && !(isPattern && name === 'exec' && !target.global && !target.sticky))
    return callOpaque(method, target, args)
  if (!holdsMarks([target, args])) return method.apply(target, args)
  if (isPattern) return derive((given) => method.apply(target, given), args)
  return derive(([self, ...rest]) => method.apply(self, rest), [target, ...args])
}

function memberLookup(target: unknown, marked: unknown): unknown {
  if (target === undefined || target === null) return undefined
  const given = operand(marked)
  // As in Jinja2, a negative index counts from the end.
  const isFromEnd =
    typeof given === 'number' && given < 0 && (Array.isArray(target) || typeof target === 'string')
  const key = (isFromEnd ? (operand(target) as string).length + given : given) as string
  const found = ((isText(target) ? operand(target) : target) as Record<string, unknown>)[key]
  if (typeof found === 'function') {
    const bound: Method = (...args) => callMethod(target, key, found as Method, args)
    return Object.assign(bound, { [MACRO]: true })
  }
  if (typeof found !== 'string' || !isText(target) || !isMarked(target.toString())) return found
  return typeof target === 'string' ? charactersOf(target)[Number(key)] : target.toString()
}

function fromIterator(items: unknown): unknown {
  if (typeof items === 'string') return isMarked(items) ? charactersOf(items) : items
  if (isText(items) && isMarked(items.toString()))
    return derive(([text]) => Array.from(text as string), [items])
  if (!isContainer(items) || clientKeysOf(items).size === 0) return runtime.fromIterator(items)
  return refilled(
    items,
    Object.entries(items).map(([key, item]) => [markedKey(items, key), item]),
  )
}

/** Nunjucks's runtime, for values that may be marked. */
export const MARKED_RUNTIME: object = {
  ...runtime,
  memberLookup,
  fromIterator,
  inOperator: (key: unknown, items: unknown): boolean => runtime.inOperator(operand(key), operand(items)),
  makeMacro: (...args: unknown[]): unknown => Object.assign(runtime.makeMacro(...args), { [MACRO]: true }),
}
