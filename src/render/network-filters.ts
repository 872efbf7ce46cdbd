import { isIPv6 } from 'node:net'
import { formatIpv4, ipv4, parseIpv4 } from '../net/ipv4.js'
import { macDigits, parseMac } from '../net/mac.js'
import { asText, type Filter } from './filters.js'

/** An IPv4 or IPv6 address, with a prefix length if it was written with one. */
interface Address {
  readonly bits: 32 | 128
  readonly value: bigint
  readonly prefix?: number | undefined
}

interface Subnet extends Address {
  readonly prefix: number
  readonly first: bigint
  readonly size: bigint
}

/** The URL standard writes IPv6 as RFC 5952 does. */
function canonicalIpv6(text: string): string {
  return new URL(`http://[${text}]`).hostname.slice(1, -1)
}

function parseIpv6(text: string): bigint | undefined {
  if (!isIPv6(text) || text.includes('%')) return undefined
  const [head = [], tail = []] = canonicalIpv6(text)
    .split('::')
    .map((half) => half.split(':').filter(Boolean))
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail]
  return BigInt(`0x${groups.map((group) => group.padStart(4, '0')).join('')}`)
}

/** From `24` or `255.255.255.0`. */
function parsePrefix(text: string, bits: number): number | undefined {
  if (/^\d{1,3}$/.test(text)) return Number(text) <= bits ? Number(text) : undefined
  const mask = bits === 32 ? parseIpv4(text) : undefined
  return mask === undefined ? undefined : /^(1*)0*$/.exec(mask.toString(2).padStart(32, '0'))?.[1]?.length
}

function addressOf(input: unknown, filter: string): Address {
  const text = asText(input, filter).trim()
  const [host = '', length, extra] = text.split(/\/|\s+/)
  const v4 = parseIpv4(host)
  const [bits, value] = v4 === undefined ? ([128, parseIpv6(host)] as const) : ([32, BigInt(v4)] as const)
  const prefix = length === undefined ? undefined : parsePrefix(length, bits)
  if (value === undefined || extra !== undefined || (length !== undefined && prefix === undefined))
    throw new Error(`${filter} needs an address such as 192.0.2.1 or 192.0.2.1/24, not "${text}"`)
  return { bits, value, prefix }
}

function subnetOf(input: unknown, filter: string): Subnet {
  const address = addressOf(input, filter)
  const { bits, value, prefix } = address
  if (prefix === undefined)
    throw new Error(`${filter} needs a prefix length, as in 192.0.2.0/24, and ${format(address)} has none`)
  const size = 1n << BigInt(bits - prefix)
  return { bits, value, prefix, size, first: value - (value % size) }
}

function format({ bits, value, prefix }: Address): string {
  const host =
    bits === 32
      ? formatIpv4(ipv4(Number(value)))
      : canonicalIpv6(
          value
            .toString(16)
            .padStart(32, '0')
            .replace(/.{4}(?!$)/g, '$&:'),
        )
  return prefix === undefined ? host : `${host}/${prefix}`
}

/** Text counts too, because a spreadsheet's numbers arrive as text. */
function whole(input: unknown, filter: string): bigint {
  const text = asText(input, filter).trim()
  if (!/^-?\d+$/.test(text)) throw new Error(`${filter} needs a whole number, not "${text}"`)
  return BigInt(text)
}

/** One of `count` places, counted from 0, or back from the end if negative. */
function place(index: bigint, count: bigint, complaint: () => string): bigint {
  if (index >= count || index < -count) throw new Error(complaint())
  return index < 0n ? count + index : index
}

function ipAdd(input: unknown, amount: unknown): string {
  const address = addressOf(input, 'ip_add')
  const step = whole(amount, 'ip_add')
  const value = address.value + step
  if (value < 0n || value >= 1n << BigInt(address.bits))
    throw new Error(`ip_add: ${format(address)} plus ${step} is no address`)
  return format({ ...address, value })
}

function ipHost(input: unknown, number: unknown): string {
  const subnet = subnetOf(input, 'ip_host')
  const index = whole(number, 'ip_host')
  const offset = place(index, subnet.size, () => `ip_host: ${format(subnet)} has no address number ${index}`)
  return format({ ...subnet, value: subnet.first + offset })
}

function ipSubnet(input: unknown, length: unknown, number: unknown = 0): string {
  const outer = subnetOf(input, 'ip_subnet')
  const [prefix, index] = [Number(whole(length, 'ip_subnet')), whole(number, 'ip_subnet')]
  const complaint = (): string => `ip_subnet: ${format(outer)} has no /${prefix} number ${index}`
  if (prefix < outer.prefix || prefix > outer.bits) throw new Error(complaint())
  const size = 1n << BigInt(outer.bits - prefix)
  return format({ ...outer, prefix, value: outer.first + size * place(index, outer.size / size, complaint) })
}

function ipPeer(input: unknown): string {
  const link = subnetOf(input, 'ip_peer')
  const offset = link.value - link.first
  if (link.size !== 2n && !(link.size === 4n && (offset === 1n || offset === 2n)))
    throw new Error(`ip_peer needs one end of a /31, /30, /127 or /126, not ${format(link)}`)
  return format({ ...link, value: link.first + link.size - 1n - offset })
}

/** From a subnet, a bare length or a netmask. */
function lengthOf(input: unknown, filter: string): Pick<Subnet, 'bits' | 'prefix'> {
  const prefix = parsePrefix(asText(input, filter).trim().replace(/^\//, ''), 32)
  return prefix === undefined ? subnetOf(input, filter) : { bits: 32, prefix }
}

function mask(input: unknown, filter: 'netmask' | 'wildcard'): string {
  const { bits, prefix } = lengthOf(input, filter)
  const hostBits = (1n << BigInt(bits - prefix)) - 1n
  return format({ bits, value: filter === 'wildcard' ? hostBits : (1n << BigInt(bits)) - 1n - hostBits })
}

/** How many digits stand together, and what stands between them. */
const MAC_STYLES: ReadonlyMap<string, readonly [number, string]> = new Map([
  ['colon', [2, ':']],
  ['hyphen', [2, '-']],
  ['cisco', [4, '.']],
  ['hp', [6, '-']],
  ['huawei', [4, '-']],
  ['bare', [12, '']],
])

function mac(input: unknown, style: unknown = 'colon'): string {
  const [text, name] = [asText(input, 'mac'), asText(style, 'mac')]
  const address = parseMac(text)
  if (!address) throw new Error(`mac needs a MAC address, not "${text}"`)
  const [width, separator] = MAC_STYLES.get(name) ?? []
  if (width === undefined)
    throw new Error(`mac has no style "${name}"; use ${[...MAC_STYLES.keys()].join(', ')}`)
  return macDigits(address).replace(new RegExp(`.{${width}}(?!$)`, 'g'), `$&${separator ?? ''}`)
}

/** Far more than any switch has, but few enough that a slip cannot use up the server's memory. */
const MOST_PORTS = 65_536

/** A name, as what comes before its last number, and that number. */
function splitPort(name: string): [string, string] {
  let at = name.length
  while (/\d/.test(name.charAt(at - 1))) at--
  return [name.slice(0, at), name.slice(at)]
}

function expand(input: unknown, filter: string, step: number = 1): string[] {
  const items = [input].flat().flatMap((part) => asText(part, filter).split(','))
  const names: string[] = []
  let stem = ''
  for (const item of items.map((part) => part.trim().replace(/(?<=\d) ?- ?/g, '-')).filter(Boolean)) {
    // A dash after a digit makes a range. Any other is part of a name, as in xe-0/0/1 and Port-Channel1.
    const [from = '', to = from, extra] = item.split(/(?<=\d)-/)
    const [[own, first], [other, last]] = [splitPort(from), splitPort(to)]
    stem = own || stem
    if (
      first === '' ||
      last === '' ||
      extra !== undefined ||
      !stem.endsWith(other) ||
      Number(last) < Number(first)
    )
      throw new Error(`${filter} needs ranges such as "swp1-4,7", not "${item}"`)
    const count = Math.floor((Number(last) - Number(first)) / step) + 1
    if (!(names.length + count <= MOST_PORTS)) throw new Error(`${filter} gives at most ${MOST_PORTS} names`)
    for (let index = 0; index < count; index++)
      names.push(stem + String(Number(first) + index * step).padStart(first.length, '0'))
  }
  return names
}

function portRange(input: unknown, by: unknown = 1): string[] {
  const step = Number(whole(by, 'port_range'))
  if (step < 1) throw new Error(`port_range needs a step of 1 or more, not ${step}`)
  return expand(input, 'port_range', step)
}

function compactRange(input: unknown): string {
  const stems = new Map<string, Set<number>>()
  for (const [stem, number] of expand(input, 'compact_range').map(splitPort))
    stems.set(stem, (stems.get(stem) ?? new Set<number>()).add(Number(number)))
  return [...stems]
    .flatMap(([stem, numbers]) =>
      [...numbers]
        .filter((number) => !numbers.has(number - 1))
        .sort((a, b) => a - b)
        .map((first) => {
          let last = first
          while (numbers.has(last + 1)) last++
          return `${stem}${first}${last > first ? `-${last}` : ''}`
        }),
    )
    .join(',')
}

/** What switch configurations need. docs/switch-reference.md has an example of each. */
export const NETWORK_FILTERS: Readonly<Record<string, Filter>> = {
  ip_add: ipAdd,
  ip_host: ipHost,
  ip_subnet: ipSubnet,
  ip_peer: ipPeer,
  ip_address: (input) => format({ ...addressOf(input, 'ip_address'), prefix: undefined }),
  ip_network(input) {
    const subnet = subnetOf(input, 'ip_network')
    return format({ ...subnet, value: subnet.first })
  },
  prefix_length: (input) => lengthOf(input, 'prefix_length').prefix,
  netmask: (input) => mask(input, 'netmask'),
  wildcard: (input) => mask(input, 'wildcard'),
  mac,
  port_range: portRange,
  compact_range: compactRange,
}
