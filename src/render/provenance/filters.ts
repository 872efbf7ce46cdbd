import nunjucks from 'nunjucks'
import { isParams } from '../../base/params.js'
import { oneLine } from '../../base/text.js'
import { isMarked, mark, piecesIn, replacePieces, unmarked, WORD, type Form } from '../client-text.js'
import { derive } from './derive.js'
import {
  clientKeysOf,
  holdsMarks,
  isContainer,
  isText,
  mapText,
  markAll,
  markedKey,
  plain,
  stringsIn,
  withClientKeys,
} from './values.js'

const { SafeString } = nunjucks.runtime

type Call = (args: unknown[]) => unknown
/** How the marks on a filter's arguments get to its result. */
type Rule = (call: Call, args: unknown[]) => unknown

const opaque: Rule = (call, args) => markAll(call(plain(args)))

/** It moves items about without reading them. The arguments at `kept` can end up in the result. */
const moves =
  (...kept: number[]): Rule =>
  (call, args) =>
    isText(args[0])
      ? derive(call, args)
      : call(args.map((arg, index) => (index === 0 || kept.includes(index) ? arg : plain(arg))))

/** It reads items to choose or order them, and equal ones keep their order. */
const rearranges: Rule = (call, args) => {
  const [items] = args
  if (!Array.isArray(items)) return derive(call, args)
  const originals = new Map<unknown, unknown[]>()
  const copies = items.map((item: unknown) => {
    const copy = plain(item)
    if (originals.get(copy)?.push(item) === undefined) originals.set(copy, [item])
    return copy
  })
  const restore = (list: unknown): unknown => (list as unknown[]).map((copy) => originals.get(copy)?.shift())
  const result = call([copies, ...plain(args.slice(1))]) as object
  if (Array.isArray(result)) return restore(result)
  const groups = Object.entries(result).map(([key, list]) => [key, restore(list)] as const)
  const chosen = groups.filter(([key, list]) =>
    stringsIn(list).some((text) => isMarked(text) && unmarked(text) === key),
  )
  return withClientKeys(
    Object.fromEntries(groups),
    chosen.map(([key]) => key),
  )
}

const dictsort: Rule = (call, args) => {
  const object = args[0] as Record<string, unknown>
  return (call(plain(args)) as [string][]).map(([key]) => [markedKey(object, key), object[key]])
}

const list: Rule = (call, args) => {
  const [object] = args
  if (!isContainer(object) || Array.isArray(object)) return moves()(call, args)
  return Object.entries(object).map(([key, value]) => ({ key: markedKey(object, key), value }))
}

const kernelParams: Rule = (call, args) => {
  const [object] = args
  if (!isParams(object) || isText(object)) return derive(call, args)
  return Object.entries(object)
    .map(([key, value]) => withClientKeys({ [key]: value }, clientKeysOf(object).has(key) ? [key] : []))
    .map((one) => derive(call, [one]))
    .filter((words) => words !== '')
    .join(' ')
}

/** A URL or a JSON text is one value. It is quoted whole, unless the client gave it only plain words. */
const encodes =
  (form: Form): Rule =>
  (call, args) => {
    const result = call(plain(args))
    const pieces = stringsIn(args).flatMap(piecesIn)
    const onlyWords = pieces.every(({ text }) => WORD.test(text))
    return onlyWords || typeof result !== 'string' ? result : mark(result, form)
  }

/** It quotes for one language. The result may yet be printed inside another, so it stays the client's. */
const quotes =
  (form: Form): Rule =>
  (call, args) => {
    // Even in quotes, a line break would start a new line of a preseed.
    const flat = mapText(args, (text) => replacePieces(text, (piece) => mark(oneLine(piece.text))))
    // These two change each character by itself, so marks pass through them.
    const result = form === 'ipxe' ? derive(call, flat as unknown[]) : call(flat as unknown[])
    return replacePieces(String(result), ({ text }) => mark(text, form))
  }

const escapes: Rule = (call, args) =>
  isText(args[0]) ? replacePieces(String(call(args)), ({ text }) => mark(text, 'xml')) : opaque(call, args)

/** Filters and functions that are not here are derived. */
const RULES: Readonly<Record<string, Rule>> = {
  safe: (call, args) => call(plain(args)),
  default: (call, args) => call(args),
  d: (call, args) => call(args),
  first: moves(),
  last: moves(),
  reverse: moves(),
  selectattr: moves(),
  rejectattr: moves(),
  join: moves(1),
  batch: moves(2),
  slice: moves(2),
  random: (call, args) => (isText(args[0]) ? opaque : moves())(call, args),
  sort: rearranges,
  select: rearranges,
  reject: rearranges,
  groupby: rearranges,
  dictsort,
  list,
  kernel_params: kernelParams,
  json: encodes('json'),
  dump: encodes('json'),
  to_query: encodes('text'),
  cell_url: encodes('text'),
  asset_url: encodes('text'),
  urlencode: (call, args) => (isText(args[0]) ? opaque : encodes('text'))(call, args),
  encode64: opaque,
  decode64: (call, args) => (isText(args[0]) ? opaque(call, args) : call(args)),
  shell: quotes('shell'),
  ipxe: quotes('ipxe'),
  escape: escapes,
  e: escapes,
  forceescape: escapes,
}

/** What these return passes the test `escaped`. */
const QUOTING = ['shell', 'ipxe', 'safe']

/** Calls a filter, or a function of the scope, so that what it makes of a client's text is the client's. */
export function applyFilter(name: string, call: Call, given: readonly unknown[]): unknown {
  const unwrapped = (value: unknown): unknown => (isText(value) ? value.toString() : value)
  const args = given.map(unwrapped)
  const rule = Object.hasOwn(RULES, name) ? RULES[name] : undefined
  const result = holdsMarks(args) ? (rule ?? derive)(call, args) : call(plain(args))
  return QUOTING.includes(name) ? new SafeString(String(result)) : unwrapped(result)
}
