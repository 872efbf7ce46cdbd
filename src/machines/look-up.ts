import { ZygoteError } from '../base/errors.js'
import { parseMac } from '../net/mac.js'
import type { Host } from '../site/hosts.js'
import type { CurrentSite } from '../site/site.js'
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

const MOST_LISTED = 20

/** A name that means several machines, where one is needed. */
export class SharedName extends ZygoteError {
  readonly ids: readonly string[]

  constructor(name: string, machines: readonly Machine[]) {
    const listed = machines.slice(0, MOST_LISTED)
    const macs = listed.map(({ macs, id }) => macs[0] ?? id)
    super(`The name "${name}" is shared, so choose by MAC: ${macs.join(', ')}.`, 'conflict')
    this.ids = listed.map(({ id }) => id)
  }
}

/** The one machine or host that a name or an address stands for. With `unseenMac`, any MAC will do. */
export async function lookUp(
  { machines, store, site }: Directory,
  name: string,
  { unseenMac = false } = {},
): Promise<Found> {
  const { machines: found, host } = await machines.find(name)
  if (found.length > 1) {
    throw new SharedName(name, found)
  }
  if (found[0] || host || (unseenMac && parseMac(name))) return { machine: found[0], host }
  throw new ZygoteError(
    `No machine named "${name}" has been seen.${await nameHint(name, store, site())}`,
    'missing',
  )
}

/** Each name once, and all together, so that a database answers them in a few round trips. */
export async function lookUpAll<T>(
  names: readonly string[],
  find: (name: string) => Promise<T>,
): Promise<Map<string, T>> {
  return new Map(
    await Promise.all([...new Set(names)].map(async (name) => [name, await find(name)] as const)),
  )
}
