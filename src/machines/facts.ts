import { textOf, type Params } from '../base/params.js'
import { unlessPlaceholder } from '../base/placeholders.js'
import { deviceText } from '../base/text.js'
import { formatIpv4, type Ipv4 } from '../net/ipv4.js'
import { parseMac, type Mac } from '../net/mac.js'
import { nameKey } from '../net/machine-name.js'
import type { Facts, Machine, UniqueFact } from '../store/records.js'
import { cleanSerial, computeSku } from './sku.js'

/** What one packet or request shows of a machine. */
export interface Observation {
  readonly mac?: Mac | undefined
  /** A second name for a switch: the MAC on its label. */
  readonly baseMac?: Mac | undefined
  readonly ip?: Ipv4 | undefined
  /** With a `sku` if the machine said who it is, and not only how it boots. */
  readonly facts: Facts
  /** The serials and UUID that it was asked for and does not have. Undefined if it was asked for none. */
  readonly blank?: readonly UniqueFact[] | undefined
  /** From option 97. Network cards make some up, so it is never stored. */
  readonly dhcpUuid?: string | undefined
}

export const UNIQUE_FACTS: readonly UniqueFact[] = ['serial', 'board_serial', 'uuid']

/** What a request for /chain shows, from its facts and the parameters that they were read from. */
export function chainObservation(
  given: Facts,
  request: Params,
  mac: Mac | undefined,
  ip: Ipv4 | undefined,
): Observation {
  const facts = withSku(given, mac)
  const asked = UNIQUE_FACTS.filter((fact) => PARAM_NAMES[fact] in request)
  return {
    mac,
    ip,
    facts,
    blank: asked.length > 0 ? asked.filter((fact) => facts[fact] === undefined) : undefined,
  }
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

const FACT_PARAMS = Object.entries(PARAM_NAMES) as [keyof typeof PARAM_NAMES, string][]
const MAY_BE_PLACEHOLDERS: readonly string[] = ['serial', 'board_serial', 'uuid', 'asset']

/** Completes what a device said with its SKU, and drops the placeholders. */
export function withSku(said: Facts, mac: Mac | undefined): Facts {
  const facts: Record<string, string> = {}
  for (const fact in said) {
    const value = said[fact as keyof Facts]
    const real = MAY_BE_PLACEHOLDERS.includes(fact) ? unlessPlaceholder(value) : value
    if (real !== undefined) facts[fact] = real
  }
  facts.sku = computeSku(facts, mac)
  return facts
}

export interface ChainQuery {
  /** The parameters, with the hex ones decoded and ours taken out. */
  readonly request: Params
  readonly mac: Mac | undefined
  readonly facts: Facts
  readonly nonce: string | undefined
}

const NOT_PARAMS: readonly string[] = ['ipxe-platform', 'ipxe-arch', 'nonce', '__proto__']

export function readChainQuery(query: Params): ChainQuery {
  const request: Params = {}
  for (const key in query) {
    const isHex = key.endsWith('.hex') && IDENTITY_PARAMS.includes(key.slice(0, -4))
    if (isHex) request[key.slice(0, -4)] = fromHex(textOf(query[key]) ?? '')
    else if (!NOT_PARAMS.includes(key)) request[key] = query[key]
  }
  const facts: Record<string, string> = {}
  const note = (fact: string, value: string | undefined): unknown =>
    value !== undefined && (facts[fact] = value)
  const platform = query['ipxe-platform']
  note('platform', platform === 'pcbios' ? 'bios' : platform === 'efi' ? 'efi' : undefined)
  // A BIOS build says i386 whatever the processor is.
  if (platform === 'efi') note('arch', deviceText(textOf(query['ipxe-arch']))?.replace('i386', 'x86'))
  for (const [fact, name] of FACT_PARAMS) note(fact, deviceText(textOf(request[name])))
  return {
    request,
    mac: parseMac(textOf(request.mac) ?? ''),
    facts,
    nonce: textOf(query.nonce)?.slice(0, 64) || undefined,
  }
}

function fromHex(hex: string): string {
  return deviceText(Buffer.from(hex.replace(/[^0-9a-f]/gi, ''), 'hex').toString()) ?? ''
}

/** A machine's identity as template parameters. */
export function identityParams({ facts, macs, ip }: Pick<Machine, 'facts' | 'macs' | 'ip'>): Params {
  const params: Params = { sku: facts.sku ?? computeSku(facts, macs[0]) }
  if (macs[0]) params.mac = macs[0]
  if (ip !== undefined) params.ip = formatIpv4(ip)
  for (const [fact, name] of FACT_PARAMS) if (facts[fact] !== undefined) params[name] = facts[fact]
  return params
}

function addKey(keys: string[], name: string | undefined): void {
  const key = name === undefined ? undefined : nameKey(name)
  if (key !== undefined && !keys.includes(key)) keys.push(key)
}

/** A machine's serials, normalised, both as sent and as its SKU spells them. Added to `keys`, if given. */
export function serialKeys({ serial, board_serial }: Facts, keys: string[] = []): string[] {
  for (const name of [board_serial, serial]) {
    const clean = name === undefined ? name : cleanSerial(name)
    addKey(keys, name)
    if (clean !== name) addKey(keys, clean)
  }
  return keys
}

export function factKeys(facts: Facts): string[] {
  const keys: string[] = []
  for (const name of [facts.sku, facts.uuid, facts.asset]) addKey(keys, name)
  return serialKeys(facts, keys)
}
