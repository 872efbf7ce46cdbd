import type * as z from 'zod'
import { PackedList, PackedMap, type PackedListData, type PackedMapData } from '../base/packed.js'
import { parseSwitchPlatform, SWITCH_PLATFORMS } from '../base/switch-platforms.js'
import { splitTags } from '../base/tags.js'
import { parseInfinibandPort } from '../net/infiniband.js'
import { ANY, formatIpv4, isHostOf, parseCidr, parseIpv4, type Cidr, type Ipv4 } from '../net/ipv4.js'
import { parseMac } from '../net/mac.js'
import { nameKey } from '../net/machine-name.js'
import { bmcSchema, type Bmc } from './bmc.js'
import { dhcpOptions, type DhcpOptions } from './dhcp-options/options.js'
import * as field from './fields.js'
import { checkRows, type HostRow } from './host-rows.js'
import { formatPlace, Problems, type Place } from './problems.js'

/** What a host or a rule can give a machine. */
export const assignable = {
  cell: field.text.optional(),
  args: field.params.default({}),
  loader: field.text.optional(),
  options: dhcpOptions,
  platform: field
    .parsed(`a switch's platform (${SWITCH_PLATFORMS.join(', ')})`, parseSwitchPlatform)
    .optional(),
}

/** Inventories write an address with its prefix length. A subnet's own address is no host's. */
export function parseHostAddress(text: string): Ipv4 | undefined {
  const cidr = parseCidr(text)
  if (!cidr) return parseIpv4(text)
  return cidr.prefix > 30 || isHostOf(cidr, cidr.address) ? cidr.address : undefined
}

const port = field.parsed(
  'a MAC address such as 52:54:00:12:34:56',
  (text) => parseMac(text) ?? parseInfinibandPort(text),
)

export const hostSchema = field.section({
  name: field.name.optional(),
  mac: field.oneOrMore(port).default([]),
  serial: field.oneOrMore(field.name).default([]),
  uuid: field.name.optional(),
  ip: field.parsed('an IPv4 address such as 192.0.2.1', parseHostAddress).optional(),
  tags: field
    .oneOrMore(field.name)
    .transform((tags) => splitTags(tags.join()))
    .optional(),
  bmc: bmcSchema.optional(),
  ...assignable,
})

export type Host = Omit<z.output<typeof hostSchema>, 'serial'> & {
  /** Any one of them is the host's, as with the members of a stack. */
  readonly serial: readonly string[]
  readonly place: Place
  /** Set if it is listed once for each of several subnets. They are one host, which has all their names. */
  readonly rows?: readonly HostRow[] | undefined
}

/** The normalised names by which a machine is recognised as this host. None if it lists only placeholders. */
export function hostIdentifiers({ mac, serial, uuid }: Pick<Host, 'mac' | 'serial' | 'uuid'>): string[] {
  return [
    ...new Set([...mac, ...[...serial, uuid].flatMap((name) => (name === undefined ? [] : [nameKey(name)]))]),
  ]
}

/** Every normalised name that reaches this host's queue. */
export function hostKeys(host: Host): string[] {
  const names = (host.rows ?? [host]).flatMap(({ name }) => (name === undefined ? [] : nameKey(name)))
  return [...new Set([...names, ...hostIdentifiers(host)])]
}

export function duplicateKey(host: Host, other: Place, key: string): string {
  const written = [host.name, ...host.serial, host.uuid].find(
    (name) => name !== undefined && nameKey(name) === key,
  )
  const what = written === undefined ? `MAC ${key}` : `name or serial "${written}"`
  return `Duplicate ${what}: the host at ${formatPlace(other)} has it too.`
}

export function duplicateAddress({ ip = ANY }: Host, other: Place): string {
  return `Duplicate address ${formatIpv4(ip)}: the host at ${formatPlace(other)} has it too.`
}

/** The hosts of one file, checked and packed. */
export interface HostTable {
  readonly file: string
  /** Each host as JSON, with its line. */
  readonly records: PackedListData
  /** From `hostKeys`, and from an address as a number, to an index of `records`. */
  readonly keys: PackedMapData
  readonly addresses: PackedMapData
  /** By the index of a host's first row, if it has several. A later row's record has that index as `first`. */
  readonly rows: Map<number, HostRow[]>
  /** Each distinct `Login` as JSON. */
  readonly logins: PackedListData
  /** Where each cell is first named, and by how many hosts. */
  readonly cells: Map<string, { readonly line: number; hosts: number }>
  readonly hasSerials: boolean
  /** The same for the same hosts, on whatever lines. */
  readonly digest: string
}

export type HostRecord = Omit<Host, 'options' | 'place'> & {
  readonly options?: unknown
  readonly first?: number
}

/** The parts of a host's `bmc` that may be secret. */
export type Login = Partial<Pick<Bmc, 'url' | 'username' | 'password'>>

const NO_OPTIONS: DhcpOptions = new Map()
const MOST_UNPACKED = 8192
const MOST_DUPLICATES = 100

/** Unpacks a table's hosts as they are asked for. */
class Listed {
  readonly records: PackedList
  readonly keys: PackedMap
  readonly addresses: PackedMap
  private readonly unpacked = new Map<number, Host>()

  constructor(readonly table: HostTable) {
    this.records = new PackedList(table.records)
    this.keys = new PackedMap(table.keys)
    this.addresses = new PackedMap(table.addresses)
  }

  find(by: 'keys' | 'addresses', key: string): Host | undefined {
    const index = this.records.length > 0 ? this[by].get(key) : undefined
    return index === undefined ? undefined : this.at(index)
  }

  at(index: number): Host {
    const known = this.unpacked.get(index)
    if (known) return known
    const { first = index, ...stored } = JSON.parse(this.records.textAt(index)) as HostRecord
    const rows = this.table.rows.get(first)
    const host = Object.assign(stored, rows && { rows }, {
      options: stored.options === undefined ? NO_OPTIONS : dhcpOptions.parse(stored.options),
      place: { file: this.table.file, line: this.records.numberAt(index) },
    })
    if (this.unpacked.size >= MOST_UNPACKED) this.unpacked.clear()
    this.unpacked.set(index, host)
    return host
  }

  checkRows(subnets: readonly Cidr[], problems: Problems): void {
    const { file, rows } = this.table
    const found = new Problems(MOST_DUPLICATES)
    for (const [index, own] of rows)
      checkRows(file, own, subnets, {
        warn: (place, text) => found.warn(place, text),
        duplicate: ({ line }, other) => {
          const host = this.at(index)
          const sentence = duplicateKey(host, { file, line: other.line }, hostIdentifiers(host)[0] ?? '')
          found.error(
            { file, line },
            `${sentence} A machine is listed again only for an address on another subnet.`,
          )
        },
      })
    problems.all.push(...found.all)
  }
}

/** The hosts of a site, indexed. Two look-ups of one host may return equal objects that are not the same. */
export class Hosts {
  readonly size: number
  /** Whether any host is listed with a serial. */
  readonly hasSerials: boolean
  private readonly main: Listed
  private readonly sheet: Listed

  /** `subnets` are those that the site states. */
  constructor(main: HostTable, sheet: HostTable, problems: Problems, subnets: readonly Cidr[]) {
    this.main = new Listed(main)
    this.sheet = new Listed(sheet)
    this.size = main.records.length + sheet.records.length
    this.hasSerials = main.hasSerials || sheet.hasSerials
    for (const listed of [this.main, this.sheet]) listed.checkRows(subnets, problems)
    for (const by of ['keys', 'addresses'] as const) {
      for (const key of this.main[by].sharedWith(this.sheet[by], MOST_DUPLICATES)) {
        const [first, host] = [this.main.find(by, key), this.sheet.find(by, key)]
        const sentence = by === 'keys' ? duplicateKey : duplicateAddress
        if (first && host) problems.error(host.place, sentence(host, first.place, key))
      }
    }
  }

  /** Unpacks every host, so it is not for a server that is answering. */
  get all(): readonly Host[] {
    return this.first(this.size)
  }

  first(count: number): readonly Host[] {
    return Array.from({ length: Math.min(count, this.size) }, (_, index) => this.at(index))
  }

  at(index: number): Host {
    const inMain = this.main.records.length
    return index < inMain ? this.main.at(index) : this.sheet.at(index - inMain)
  }

  named(key: string): Host | undefined {
    return this.main.find('keys', key) ?? this.sheet.find('keys', key)
  }

  reserving(ip: Ipv4): Host | undefined {
    if (this.size === 0) return undefined
    return this.main.find('addresses', String(ip)) ?? this.sheet.find('addresses', String(ip))
  }

  *logins(): Generator<Login> {
    for (const { table } of [this.main, this.sheet]) {
      const logins = new PackedList(table.logins)
      for (let index = 0; index < logins.length; index++) yield JSON.parse(logins.textAt(index)) as Login
    }
  }
}
