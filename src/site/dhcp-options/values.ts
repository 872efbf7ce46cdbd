import { isParams, textOf } from '../../base/params.js'
import { formatIpv4, ipv4Bytes, parseCidr, parseIpv4, span, type Ipv4 } from '../../net/ipv4.js'
import { subOption } from '../../net/tlv.js'
import { expected, parseFlag } from '../fields.js'
import { TYPES, type OptionType } from './catalogue.js'

/** What a value can refer to that is known only when it is sent. */
export interface OptionContext {
  readonly address: Ipv4
  readonly url: string
}

export type OptionValue = (context: OptionContext) => Buffer

const INTEGERS = { u8: [1, 0], u16: [2, 0], u32: [4, 0], i32: [4, -(2 ** 31)] } as const

/** Encodes a value from a site's files. Throws the end of a sentence that starts with the option's name. */
export function optionValue(value: unknown, type: OptionType | undefined): OptionValue {
  if (isParams(value)) {
    const entries = Object.entries(value)
    const stated = entries.length === 1 && TYPES.find((own) => own in value)
    if (stated) return optionValue(value[stated], stated)
    if (type !== 'routes') return subOptions(entries)
  }
  const items = Array.isArray(value) ? (value as unknown[]) : [value]
  if (type === 'routes') return fixed(items.flatMap(routes))
  const texts = items.map((item) => need(textOf(item), 'a value or a list of values', item))
  const actual = type ?? guessType(items)
  if (actual === 'text') return joined(texts.map(interpolated), ',')
  const words = actual === 'hex' ? texts : texts.flatMap((item) => item.split(/[\s,]+(?![^{]*\}\})/))
  return actual === 'ip' ? joined(words.map(address)) : fixed(words.map((word) => encodeWord(word, actual)))
}

function guessType(items: readonly unknown[]): 'ip' | 'bool' | 'text' {
  if (items.every((item) => typeof item === 'boolean')) return 'bool'
  if (items.some((item) => typeof item === 'number')) {
    throw new Error('needs a type for its number, such as { u8: 1 }, { u16: 1 }, { u32: 1 } or { text: 1 }.')
  }
  return items.every((item) => parseIpv4(String(item)) !== undefined) ? 'ip' : 'text'
}

function need<T>(value: T | undefined, what: string, input: unknown): T {
  if (value === undefined) throw new Error(expected(what, input))
  return value
}

function fixed(parts: readonly Buffer[]): OptionValue {
  const bytes = Buffer.concat(parts)
  return () => bytes
}

function joined(parts: readonly OptionValue[], separator: string = ''): OptionValue {
  return (context) =>
    Buffer.concat(parts.flatMap((part, index) => [Buffer.from(index ? separator : ''), part(context)]))
}

function address(word: string): OptionValue {
  if (/^\{\{\s*server\.address\s*\}\}$/.test(word)) return (context) => ipv4Bytes(context.address)
  return fixed([ipv4Bytes(need(parseIpv4(word), 'one or more IPv4 addresses', word))])
}

function encodeWord(word: string, type: Exclude<OptionType, 'text' | 'routes' | 'ip'>): Buffer {
  if (type === 'bool')
    return Buffer.of(Number(need(word === '1' || (word !== '0' && parseFlag(word)), 'true or false', word)))
  if (type === 'domains') return domain(word)
  if (type === 'hex') {
    return Buffer.from(
      need(/^([0-9a-f]{2})*$/i.exec(word.replace(/^0x|[\s:.-]/g, ''))?.[0], 'pairs of hex digits', word),
      'hex',
    )
  }
  const [width, least] = INTEGERS[type]
  const most = least + 256 ** width - 1
  const number = Number(parseFlag(word) ?? word)
  const valid = word !== '' && Number.isInteger(number) && number >= least && number <= most
  const bytes = Buffer.alloc(width)
  bytes.writeUIntBE(
    need(valid ? number >>> 0 : undefined, `a whole number from ${least} to ${most}`, word),
    0,
    width,
  )
  return bytes
}

/** RFC 3397. Compression is optional, and clients read it less reliably. */
function domain(name: string): Buffer {
  const valid = /^([\w-]{1,63}\.)*[\w-]{1,63}\.?$/.exec(name)?.[0]
  const labels = need(valid, 'a list of domain names', name).replace(/\.$/, '').split('.')
  return Buffer.concat([
    ...labels.flatMap((label) => [Buffer.of(label.length), Buffer.from(label)]),
    Buffer.of(0),
  ])
}

/** RFC 3442: the prefix length, the significant octets of the destination, then the router. */
function routes(item: unknown): Buffer[] {
  let pairs: unknown[][]
  if (!isParams(item)) pairs = [(textOf(item) ?? '').split(/\s+via\s+|[\s,]+/)]
  else pairs = 'via' in item ? [[item.to, item.via]] : Object.entries(item)
  return pairs.map((pair) => {
    const subnet = parseCidr(pair[0] === 'default' ? '0.0.0.0/0' : (textOf(pair[0]) ?? ''))
    const router = parseIpv4(textOf(pair[1]) ?? '')
    if (!subnet || router === undefined || pair.length !== 2) {
      throw new Error(expected('a list of routes such as "10.0.0.0/8 via 192.0.2.1"', item))
    }
    const destination = ipv4Bytes(span(subnet).first).subarray(0, Math.ceil(subnet.prefix / 8))
    return Buffer.concat([Buffer.of(subnet.prefix), destination, ipv4Bytes(router)])
  })
}

function subOptions(entries: readonly [string, unknown][]): OptionValue {
  const parts = entries.map(([key, inner]): OptionValue => {
    if (!/^\d+$/.test(key) || Number(key) > 255) {
      throw new Error(
        `has the key "${key}", which is neither a sub-option number (0 to 255) nor a type (${TYPES.join(', ')}).`,
      )
    }
    const value = optionValue(inner, undefined)
    return (context) => subOption(Number(key), value(context))
  })
  return joined(parts)
}

const REFERENCE = /^\{\{\s*(?:server\.(url|address)|(cell|asset)_url\(\s*(['"])(.+?)\3\s*\))\s*\}\}$/

/** Text with the few template expressions that make sense in an option. */
function interpolated(text: string): OptionValue {
  const parts = text.split(/(\{\{.*?\}\})/).map((part): OptionValue => {
    if (!part.startsWith('{{')) return fixed([Buffer.from(part)])
    const [, server, kind, , path = ''] = REFERENCE.exec(part) ?? []
    if (server === 'address') return (context) => Buffer.from(formatIpv4(context.address))
    if (server === 'url') return (context) => Buffer.from(context.url)
    if (kind)
      return (context) =>
        Buffer.from(`${context.url}/${kind === 'cell' ? 'cell' : 'assets'}/${encodeURI(path)}`)
    throw new Error(
      `cannot use ${part}: an option knows cell_url('…'), asset_url('…'), server.url and server.address.`,
    )
  })
  return joined(parts)
}
