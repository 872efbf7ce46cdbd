import { networkInterfaces } from 'node:os'
import { ZygoteError } from '../base/errors.js'
import { didYouMean } from '../base/suggest.js'
import {
  addAddress,
  bringUp,
  describeInterface,
  interfaceNames,
  listInterfaces,
  type Interface,
} from './interfaces.js'
import { formatCidr, inSubnet, type Cidr, type Ipv4 } from './ipv4.js'
import type { Libc } from './libc.js'
import type { Device } from './udp.js'

/** An interface as it is right now, with the one address that Zygote serves from. */
export interface Link extends Interface, Device {
  readonly cidr: Cidr
}

export interface LinkRequest {
  readonly name: string
  readonly libc: Libc | undefined
  /** Put on the interface if it is not there. */
  readonly address?: Cidr | undefined
  /** Of several addresses, use the one whose subnet holds this. */
  readonly near?: Ipv4 | undefined
}

/** Finds the interface and makes it ready to serve from. It need not have a carrier. */
export async function prepareLink(request: LinkRequest): Promise<Link> {
  const { name, libc, address, near } = request
  if (process.platform !== 'linux')
    throw new ZygoteError(`Serving a link needs Linux, so run Zygote there to serve ${name}.`)
  let found = await findInterface(name)
  const isWanted = (cidr: Cidr): boolean => cidr.address === address?.address
  const needsAddress = address !== undefined && !found.addresses.some(isWanted)
  if (needsAddress) await addAddress(name, address)
  else if (found.addresses.length === 0) throw noAddress(name)
  if (!found.up) await bringUp(name)
  if (needsAddress || !found.up) found = await findInterface(name)

  const { addresses } = found
  const cidr =
    addresses.find(isWanted) ??
    addresses.find((own) => near && inSubnet(own, near)) ??
    addresses[0] ??
    address
  if (!cidr) throw noAddress(name)
  return { ...found, libc, cidr }
}

function noAddress(name: string): ZygoteError {
  return new ZygoteError(
    `Interface ${name} has no IPv4 address, so give it one with, for example, --address 192.168.77.1/24.`,
  )
}

async function findInterface(name: string): Promise<Interface> {
  const all = await listInterfaces()
  const found = all.find((candidate) => candidate.name === name)
  if (found) return found
  const others = all.filter((candidate) => !candidate.loopback)
  const choices = others.length
    ? `choose one of ${others.map(describeInterface).join(', ')}`
    : 'plug in or create one'
  const hint = didYouMean(
    name,
    others.map((other) => other.name),
  )
  throw new ZygoteError(`There is no interface "${name}", so ${choices}.${hint}`)
}

/** The link as it is now, or undefined if the interface or its address has gone. Changes nothing. */
export async function refreshLink(link: Link): Promise<Link | undefined> {
  const found = (await listInterfaces()).find(({ name }) => name === link.name)
  return found?.addresses.some((cidr) => formatCidr(cidr) === formatCidr(link.cidr))
    ? { ...link, ...found }
    : undefined
}

/** Changes when the interface appears, vanishes, gains or loses its carrier, or is renumbered. Cheap to poll. */
export function linkSignature({ name, libc }: Device): { readonly index: number; readonly running: string } {
  const index = libc ? libc.interfaceIndex(name) : Number(interfaceNames().includes(name))
  const entries = networkInterfaces()[name] ?? []
  return { index, running: entries.flatMap(({ family, cidr }) => (family === 'IPv4' ? [cidr] : [])).join() }
}
