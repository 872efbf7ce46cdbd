/** An IPv4 address as an unsigned 32-bit number. */
export type Ipv4 = number & { readonly brand: 'Ipv4' }

export const ANY = 0 as Ipv4
export const LOOPBACK = 0x7f000001 as Ipv4
export const BROADCAST = 0xffffffff as Ipv4

/** An address with its prefix length, as in 192.0.2.1/24. The address may have host bits. */
export interface Cidr {
  readonly address: Ipv4
  readonly prefix: number
}

/** Both ends are included. */
export interface Range {
  readonly first: Ipv4
  readonly last: Ipv4
}

export function ipv4(value: number): Ipv4 {
  return (value >>> 0) as Ipv4
}

export function parseIpv4(text: string): Ipv4 | undefined {
  const match = /^(\d{1,3})\.(\d{1,3})\.(\d{1,3})\.(\d{1,3})$/.exec(text)
  if (!match) return undefined
  let value = 0
  for (let index = 1; index <= 4; index++) {
    const octet = Number(match[index])
    if (octet > 255) return undefined
    value = value * 256 + octet
  }
  return ipv4(value)
}

export function formatIpv4(ip: Ipv4): string {
  return `${ip >>> 24}.${(ip >>> 16) & 255}.${(ip >>> 8) & 255}.${ip & 255}`
}

export function ipv4Bytes(...addresses: readonly Ipv4[]): Buffer {
  const bytes = Buffer.allocUnsafe(4 * addresses.length)
  addresses.forEach((ip, index) => bytes.writeUInt32BE(ip, 4 * index))
  return bytes
}

export function isLoopback(ip: Ipv4): boolean {
  return ip >>> 24 === 127
}

export function parseCidr(text: string): Cidr | undefined {
  const [, host = '', bits] = /^([\d.]+)\/(\d{1,2})$/.exec(text) ?? []
  const address = parseIpv4(host)
  return address === undefined || Number(bits) > 32 ? undefined : { address, prefix: Number(bits) }
}

export function formatCidr({ address, prefix }: Cidr): string {
  return `${formatIpv4(address)}/${prefix}`
}

export function netmask(prefix: number): Ipv4 {
  return ipv4(prefix === 0 ? 0 : -1 << (32 - prefix))
}

/** The whole subnet, from its network address to its broadcast address. */
export function span({ address, prefix }: Cidr): Range {
  const first = ipv4(address & netmask(prefix))
  return { first, last: ipv4(first | ~netmask(prefix)) }
}

export function formatSubnet(cidr: Cidr): string {
  return formatCidr({ address: span(cidr).first, prefix: cidr.prefix })
}

export function inSubnet({ address, prefix }: Cidr, ip: Ipv4): boolean {
  return ((address ^ ip) & netmask(prefix)) === 0
}

/** Whether a machine could have this address: in the subnet, and neither end of it. */
export function isHostOf(cidr: Cidr, ip: Ipv4): boolean {
  const { first, last } = span(cidr)
  return ip > first && ip < last
}

export function overlaps(a: Cidr, b: Cidr): boolean {
  return inSubnet(a, b.address) || inSubnet(b, a.address)
}

export function parseRange(text: string): Range | undefined {
  const ends = text.split(/\s*[-–,]\s*/).map(parseIpv4)
  const [first, last = first] = ends
  if (ends.length > 2 || ends.includes(undefined) || first === undefined || last === undefined)
    return undefined
  return first <= last ? { first, last } : undefined
}

export function formatRange({ first, last }: Range): string {
  return `${formatIpv4(first)}-${formatIpv4(last)}`
}

export function inRange({ first, last }: Range, ip: Ipv4): boolean {
  return ip >= first && ip <= last
}

export function rangeSize({ first, last }: Range): number {
  return last - first + 1
}
