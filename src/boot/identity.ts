import { defined, textOf, type Params } from '../base/params.js'
import { deviceText } from '../base/text.js'
import { formatIpv4, type Ipv4 } from '../net/ipv4.js'
import { parseMac, type Mac } from '../net/mac.js'
import { nameKey } from '../net/machine-name.js'
import type { Facts, Machine } from '../store/records.js'
import { cleanSerial, computeSku, unlessPlaceholder } from './sku.js'

export type { Facts, Machine as Recognised }

/** What one packet or request shows of a machine. */
export interface Sighting {
  readonly mac?: Mac | undefined
  /** A second name for a switch: the MAC on its label. */
  readonly baseMac?: Mac | undefined
  readonly ip?: Ipv4 | undefined
  /** With a `sku` if the machine said who it is, and not only how it boots. */
  readonly facts: Facts
}

/** Facts by the names that they have in `params`. */
const PARAM_NAMES = {
  serial: 'serial',
  board_serial: 'board-serial',
  manufacturer: 'manufacturer',
  product: 'product',
  board_product: 'board-product',
  uuid: 'uuid',
  asset: 'asset',
} as const

export const IDENTITY_PARAMS: readonly string[] = [
  'sku',
  'ip',
  'mac',
  'dhcp-server',
  ...Object.values(PARAM_NAMES),
]

const IPXE_PLATFORMS: Readonly<Record<string, string>> = { pcbios: 'bios', efi: 'efi' }

/** Completes what a device said with its SKU, and drops the placeholders. */
export function withSku(said: Facts, mac: Mac | undefined): Facts {
  const { serial, board_serial, uuid, asset, ...rest } = said
  const real = {
    serial: unlessPlaceholder(serial),
    board_serial: unlessPlaceholder(board_serial),
    uuid: unlessPlaceholder(uuid),
    asset: unlessPlaceholder(asset),
  }
  return defined({ ...rest, ...real, sku: computeSku(said, mac) })
}

/** Reads the query of `/chain`. Returns it with the hex fields decoded, and what it says of the machine. */
export function readChainQuery(query: Params): { request: Params; mac: Mac | undefined; facts: Facts } {
  const { 'ipxe-platform': platform, 'ipxe-arch': arch, ...rest } = query
  const request: Params = {}
  for (const [key, value] of Object.entries(rest)) {
    const hex = key.endsWith('.hex') && IDENTITY_PARAMS.includes(key.slice(0, -4))
    if (hex) request[key.slice(0, -4)] = fromHex(textOf(value) ?? '')
    else if (key !== '__proto__') request[key] = value
  }
  const facts: Record<string, string | undefined> = { platform: IPXE_PLATFORMS[textOf(platform) ?? ''] }
  // A BIOS build says i386 whatever the processor is.
  if (platform === 'efi') facts.arch = deviceText(textOf(arch))?.replace('i386', 'x86')
  for (const [fact, name] of Object.entries(PARAM_NAMES)) facts[fact] = deviceText(textOf(request[name]))
  return { request, mac: parseMac(textOf(request.mac) ?? ''), facts: defined(facts) }
}

function fromHex(hex: string): string {
  return deviceText(Buffer.from(hex.replace(/[^0-9a-f]/gi, ''), 'hex').toString()) ?? ''
}

/** A machine's identity as template parameters. */
export function identityParams({ facts, macs, ip }: Pick<Machine, 'facts' | 'macs' | 'ip'>): Params {
  const params: Params = {
    sku: facts.sku ?? computeSku(facts, macs[0]),
    mac: macs[0],
    ip: ip && formatIpv4(ip),
  }
  for (const [fact, name] of Object.entries(PARAM_NAMES)) params[name] = facts[fact as keyof Facts]
  return defined(params)
}

/** A machine's serials, normalised, both as sent and as its SKU spells them. */
export function serialKeys({ serial, board_serial }: Facts): string[] {
  return [board_serial, serial].flatMap((name) =>
    name === undefined ? [] : [nameKey(name), nameKey(cleanSerial(name))],
  )
}

export function factKeys(facts: Facts): string[] {
  const names = [facts.sku, facts.uuid, facts.asset].flatMap((name) =>
    name === undefined ? [] : [nameKey(name)],
  )
  return [...new Set([...names, ...serialKeys(facts)])]
}
