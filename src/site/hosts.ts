import type * as z from 'zod'
import { parseSwitchPlatform, SWITCH_PLATFORMS } from '../base/switch-platforms.js'
import { nameKey } from '../net/machine-name.js'
import { formatIpv4, type Ipv4 } from '../net/ipv4.js'
import { BMC_COLUMNS, bmcSchema } from './bmc.js'
import type { CsvLayout } from './formats/csv.js'
import * as field from './fields.js'
import { dhcpOptions } from './dhcp-options/options.js'
import { formatPlace, type Place, type Problems } from './problems.js'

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

export const hostSchema = field.section({
  name: field.name.optional(),
  mac: field.oneOrMore(field.mac).default([]),
  serial: field.oneOrMore(field.name).default([]),
  uuid: field.name.optional(),
  ip: field.ip.optional(),
  bmc: bmcSchema.optional(),
  ...assignable,
})

export type Host = Omit<z.output<typeof hostSchema>, 'serial'> & {
  /** Any one of them is the host's, as with the members of a stack. */
  readonly serial: readonly string[]
  readonly place: Place
}

export const HOST_COLUMNS: CsvLayout = {
  columns: {
    name: /^((host|machine|device|server|switch|node)?name|host)$/,
    mac: /^(mac(address|addr)?|(hardware|hw|ethernet|physical)(address|addr))$/,
    serial: /^(serial(number|no|nr|num)?|sn|servicetag)$/,
    uuid: /^(uuid|guid)$/,
    ip: /^(ip(v4)?(address|addr)?)$/,
    cell: /^(default)?cell(name)?$/,
    loader: /^loader$/,
    platform: /^platform$/,
    ...BMC_COLUMNS,
  },
  anchors: ['mac', 'serial', 'uuid'],
  rest: 'args',
}

/** The normalised names by which a machine is recognised as this host. */
export function hostIdentifiers({ mac, serial, uuid }: Host): string[] {
  return [
    ...new Set([...mac, ...[...serial, uuid].flatMap((name) => (name === undefined ? [] : [nameKey(name)]))]),
  ]
}

/** Every normalised name that reaches this host's queue. */
export function hostKeys(host: Host): string[] {
  return host.name === undefined
    ? hostIdentifiers(host)
    : [...new Set([nameKey(host.name), ...hostIdentifiers(host)])]
}

/** The hosts of a site, indexed. */
export class Hosts {
  readonly size: number
  /** Whether any host is listed with a serial. */
  readonly hasSerials: boolean
  private readonly byKey = new Map<string, Host>()
  private readonly byIp = new Map<Ipv4, Host>()

  constructor(
    readonly all: readonly Host[],
    problems: Problems,
  ) {
    this.size = all.length
    this.hasSerials = all.some(({ serial }) => serial.length > 0)
    for (const host of all) {
      if (hostIdentifiers(host).length === 0)
        problems.error(host.place, 'A host needs a mac, serial or uuid to be recognised by.')
      for (const key of hostKeys(host)) {
        const other = this.byKey.get(key)
        const written = [host.name, ...host.serial, host.uuid].find(
          (name) => name !== undefined && nameKey(name) === key,
        )
        const what = written === undefined ? `MAC ${key}` : `name or serial "${written}"`
        if (other)
          problems.error(host.place, `Duplicate ${what}: the host at ${formatPlace(other.place)} has it too.`)
        else this.byKey.set(key, host)
      }
      if (host.ip === undefined) continue
      const other = this.byIp.get(host.ip)
      if (other)
        problems.error(
          host.place,
          `Duplicate address ${formatIpv4(host.ip)}: the host at ${formatPlace(other.place)} has it too.`,
        )
      else this.byIp.set(host.ip, host)
    }
  }

  first(count: number): readonly Host[] {
    return this.all.slice(0, count)
  }

  named(key: string): Host | undefined {
    return this.byKey.get(key)
  }

  reserving(ip: Ipv4): Host | undefined {
    return this.byIp.get(ip)
  }
}
