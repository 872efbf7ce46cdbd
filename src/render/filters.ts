import { qs } from '../base/nested-query.js'
import { isParams, textOf, type Params } from '../base/params.js'
import { ipxeText } from './ipxe-text.js'

export type Filter = (value: unknown, ...args: unknown[]) => unknown

/** A filter was given something undefined. */
export class UndefinedInput extends Error {
  constructor(
    message: string,
    readonly kind: 'value' | 'argument',
  ) {
    super(message)
  }
}

function wrongInput(filter: string, wanted: string, value: unknown): Error {
  const message = `${filter} needs ${wanted}, not ${JSON.stringify(value)}`
  return value === undefined ? new UndefinedInput(message, 'argument') : new Error(message)
}

/** Nunjucks wraps the results of macros and of `safe` in a String object. */
export function asText(value: unknown, filter: string): string {
  const text = value instanceof String ? value.toString() : textOf(value)
  if (text === undefined) throw wrongInput(filter, 'text or a number', value)
  return text
}

function entriesOf(value: unknown, filter: string): [string, unknown][] {
  if (!isParams(value)) throw wrongInput(filter, 'a mapping', value)
  const entries = Object.entries(value).filter(([key]) => key !== '__keywords')
  const missing = entries.find(([, item]) => [item].flat().includes(undefined))
  if (missing) throw new UndefinedInput(`${filter}: the value of "${missing[0]}" is undefined`, 'value')
  return entries.map(([key, item]) => [key, item instanceof String ? item.toString() : item])
}

export function encode64(value: unknown): string {
  return Buffer.from(JSON.stringify(value)).toString('base64').replaceAll('=', '')
}

export function decode64(value: unknown): unknown {
  if (typeof value === 'object' && !(value instanceof String)) return value
  try {
    // A `+` that went through a query string unescaped has become a space.
    return JSON.parse(Buffer.from(asText(value, 'decode64').replaceAll(' ', '+'), 'base64').toString())
  } catch {
    throw new Error('decode64 needs JSON in base64')
  }
}

export function kernelParams(value: unknown): string {
  const word = (key: string, item: unknown): string =>
    item === true ? key : `${key}=${item === null ? '' : (textOf(item) ?? encode64(item))}`
  return entriesOf(value, 'kernel_params')
    .flatMap(([key, item]) => [item].flat().map((one) => word(key, one)))
    .join(' ')
}

/** Nested as Rails does it, which is how Zygote reads a query too. */
export function toQuery(value: unknown): string {
  const params: Params = Object.fromEntries(entriesOf(value, 'to_query'))
  return qs().stringify(params, { arrayFormat: 'brackets' })
}

export function shellQuote(text: string): string {
  return `'${text.replaceAll('\0', '').replaceAll("'", "'\\''")}'`
}

export const FILTERS: Readonly<Record<string, Filter>> = {
  kernel_params: kernelParams,
  to_query: toQuery,
  encode64,
  decode64,
  ipxe: (value) => ipxeText(asText(value, 'ipxe')),
  shell: (value) => shellQuote(asText(value, 'shell')),
  json: (value) => JSON.stringify(value),
}
