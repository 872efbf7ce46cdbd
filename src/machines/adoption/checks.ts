import { ZygoteError } from '../../base/errors.js'
import { plural } from '../../base/text.js'
import {
  formatIpv4,
  formatSubnet,
  inSubnet,
  isHostOf,
  parseIpv4,
  type Cidr,
  type Ipv4,
} from '../../net/ipv4.js'
import { parseMac, type Mac } from '../../net/mac.js'
import { nameKey } from '../../net/machine-name.js'
import type { NetworkSettings } from '../../site/networks.js'
import { describeSource, machineName } from '../assignment.js'
import { isSameHost } from '../identity/hosts.js'
import type { Directory, Found } from '../look-up.js'

// Whether a machine may have a name or an address. Each check throws, or returns its warnings.

/** A subnet that is being served. */
export interface Subnet {
  readonly subnet: Cidr
  settings(): NetworkSettings
  isOwn(ip: Ipv4): boolean
  /** Whether Zygote hands out its addresses. */
  readonly leases: boolean
  /** The device without a lease that answers at an address. */
  userOf(ip: Ipv4, mac: Mac): string | undefined
}

/** No spreadsheet takes it for a formula, and no list of names cuts it in two. */
const WORD = /^[\p{L}\p{N}][\p{L}\p{M}\p{N}_.:/@+-]{0,62}$/u
const RULE = 'up to 63 letters, digits and _ . : / @ + -, and starts with a letter or digit'

const taken = (why: string): ZygoteError => new ZygoteError(why, 'conflict')

export function checkTag(tag: string): void {
  if (!WORD.test(tag)) throw new ZygoteError(`"${tag}" cannot be a tag. A tag has ${RULE}.`, 'invalid')
}

export async function checkName(
  { machines, store, site }: Directory,
  own: Found,
  name: string,
): Promise<string[]> {
  if (!WORD.test(name)) throw new ZygoteError(`"${name}" cannot be a name. A name has ${RULE}.`, 'invalid')
  if (parseIpv4(name) !== undefined || (parseMac(name) && /[^0-9a-f]/i.test(name)))
    throw new ZygoteError(`"${name}" cannot be a name, because it is an address.`, 'invalid')
  const { hosts, catalogue } = site()
  if (catalogue.choices.has(name) || catalogue.cells.has(name))
    throw taken(`"${name}" is the name of a cell, so choose another for the machine.`)
  const key = nameKey(name)
  const host = hosts.named(key)
  if (host && !(own.host && isSameHost(host, own.host)))
    throw taken(`The name "${name}" belongs to ${describeSource('host', host)}.`)
  const other = (await machines.resolve(name)).machines.find(({ id }) => id !== own.machine?.id)
  if (other && !host)
    throw taken(
      `The name "${name}" already means ${machineName(site(), other)} (${other.macs[0] ?? other.id}).`,
    )
  const waiting = (await store.jobs('open', { keys: [key] })).filter(
    (job) => job.key === key && job.pin === undefined && (job.recipient?.by ?? 'name') === 'name',
  )
  const cells = waiting.map(({ cell }) => cell).join(', ')
  return waiting.length > 0
    ? [
        `${plural(waiting.length, 'job')} (${cells}) waited for the name ${name}, and will now run on this machine.`,
      ]
    : []
}

export async function checkAddress(
  { machines, store, site }: Directory,
  subnets: readonly Subnet[],
  own: Found,
  ip: Ipv4,
  now: number,
): Promise<string[]> {
  const address = formatIpv4(ip)
  const host = site().hosts.reserving(ip)
  if (host) throw taken(`${address} is reserved for ${describeSource('host', host)}.`)
  const macs = [...(own.machine?.macs ?? []), ...(own.host?.mac ?? [])]
  const [lease, user] = [await store.leaseAt(ip), await machines.at(ip, true)]
  if (user && user.id !== own.machine?.id)
    throw taken(`${address} is in use by ${machineName(site(), user)} (${user.macs[0] ?? user.id}).`)
  if (lease && lease.expires > now && (lease.state === 'declined' || !macs.includes(lease.mac)))
    throw taken(
      `${address} is ${lease.state === 'declined' ? 'in use by a device that has no lease' : `leased to ${lease.mac}`}.`,
    )

  const served = subnets.find(({ subnet }) => inSubnet(subnet, ip))
  const settings = [...site().networks, ...subnets.map((one) => one.settings())]
  if (
    served?.isOwn(ip) ||
    store.peers.addresses.has(ip) ||
    settings.some((one) => one.address?.address === ip)
  )
    throw taken(`${address} is Zygote's own address.`)
  if (settings.some(({ router, dns }) => router === ip || dns?.includes(ip)))
    throw taken(`${address} is the router or a name server of its network.`)
  const known = [
    ...subnets.map(({ subnet }) => subnet),
    ...settings.flatMap((one) => one.subnet ?? one.address ?? []),
  ]
  const isUnicast = ip >= 2 ** 24 && ip < 224 * 2 ** 24
  if (!isUnicast || (known.length > 0 && !known.some((subnet) => isHostOf(subnet, ip)))) {
    const where = known.length > 0 ? ` on ${[...new Set(known.map(formatSubnet))].join(' or ')}` : ''
    throw new ZygoteError(`${address} is not an address that a machine can have${where}.`, 'invalid')
  }
  const users = macs.map((mac) => served?.userOf(ip, mac))
  if (users[0] !== undefined && !users.includes(undefined))
    throw taken(`${address} is in use by ${users[0]}.`)
  return served && !served.leases
    ? [
        `Zygote does not hand out the addresses of ${formatSubnet(served.subnet)}, so reserve ${address} on the DHCP server that does.`,
      ]
    : []
}
