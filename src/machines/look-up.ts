import { ZygoteError } from '../base/errors.js'
import type { Host } from '../site/hosts.js'
import type { CurrentSite } from '../site/site.js'
import { parseIpv4 } from '../net/ipv4.js'
import { parseMac } from '../net/mac.js'
import type { Machine } from '../store/records.js'
import type { Store } from '../store/store.js'
import type { Machines } from './machines.js'
import { nameHint } from './name-warning.js'

export interface Found {
  /** Undefined if it has not been seen. */
  readonly machine: Machine | undefined
  readonly host: Host | undefined
}

export interface Directory {
  readonly machines: Machines
  readonly store: Store
  readonly site: CurrentSite
}

/** The one machine or host that a name or an address stands for. With `unseenMac`, any MAC will do. */
export async function lookUp(
  { machines, store, site }: Directory,
  name: string,
  { unseenMac = false } = {},
): Promise<Found> {
  const { machines: found, host } = await machines.resolve(name)
  if (found.length > 1) {
    const macs = found.slice(0, 20).map(({ macs, id }) => macs[0] ?? id)
    throw new ZygoteError(`The name "${name}" is shared, so choose by MAC: ${macs.join(', ')}.`, 'conflict')
  }
  if (found[0] || host || (unseenMac && parseMac(name))) return { machine: found[0], host }
  const ip = parseIpv4(name)
  const machine = ip === undefined ? undefined : await machines.at(ip)
  if (machine) return { machine, host: await machines.hostOf(machine) }
  throw new ZygoteError(
    `No machine named "${name}" has been seen.${await nameHint(name, store, site())}`,
    'missing',
  )
}
