import { readFileSync } from 'node:fs'
import { networkInterfaces } from 'node:os'
import { outputOf } from '../base/command.js'
import { codeOf, messageOf, ZygoteError } from '../base/errors.js'
import { formatCidr, parseCidr, type Cidr } from './ipv4.js'
import { parseMac, type Mac } from './mac.js'

export interface Interface {
  readonly name: string
  readonly mac: Mac | undefined
  readonly mtu: number
  readonly up: boolean
  readonly carrier: boolean
  readonly loopback: boolean
  readonly addresses: readonly Cidr[]
  /** An address has a lifetime, which is how DHCP clients add theirs. */
  readonly dynamic: boolean
  readonly defaultRoute: boolean
}

/** Asks `ip`, because os.networkInterfaces() omits a port without carrier. BusyBox's `ip` will do. */
export async function listInterfaces(): Promise<Interface[]> {
  try {
    const [links, addresses] = await Promise.all([
      outputOf('ip', ['-o', 'link', 'show']),
      outputOf('ip', ['-o', '-4', 'address', 'show']),
    ])
    return parseInterfaces(links, addresses, defaultRouteInterfaces())
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return interfacesWithoutIp()
    throw new ZygoteError(`Cannot list network interfaces: ${messageOf(error)}`)
  }
}

export function parseInterfaces(links: string, addresses: string, routed: readonly string[]): Interface[] {
  const lines = addresses.split('\n')
  return [...links.matchAll(/^(\d+): ([^:@\s]+)\S*: <([^>]*)> mtu (\d+)(.*)$/gm)].map((match) => {
    const [, index = '', name = '', flagList = '', mtu, rest = ''] = match
    const flags = flagList.split(',')
    const own = lines.filter((line) => line.startsWith(`${index}: `))
    return {
      name,
      mac: parseMac(/link\/ether (\S+)/.exec(rest)?.[1] ?? ''),
      mtu: Number(mtu),
      up: flags.includes('UP'),
      carrier: flags.includes('LOWER_UP') && !flags.includes('NO-CARRIER'),
      loopback: flags.includes('LOOPBACK'),
      addresses: own.flatMap((line) => parseCidr(/inet (\S+)/.exec(line)?.[1] ?? '') ?? []),
      dynamic: own.some((line) => / dynamic /.test(line)),
      defaultRoute: routed.includes(name),
    }
  })
}

function interfacesWithoutIp(): Interface[] {
  const running = networkInterfaces()
  const routed = defaultRouteInterfaces()
  return [...new Set([...Object.keys(running), ...interfaceNames()])].map((name) => {
    const entries = running[name] ?? []
    return {
      name,
      mac: parseMac(entries[0]?.mac ?? ''),
      mtu: 1500,
      up: true,
      carrier: entries.length > 0,
      loopback: entries.some((entry) => entry.internal),
      addresses: entries.flatMap((entry) => parseCidr(entry.cidr ?? '') ?? []),
      dynamic: false,
      defaultRoute: routed.includes(name),
    }
  })
}

function readProc(name: string): string {
  try {
    return readFileSync(`/proc/net/${name}`, 'latin1')
  } catch {
    return ''
  }
}

export function interfaceNames(): string[] {
  return readProc('dev').match(/[^\s:|]+(?=:)/g) ?? []
}

/** The kernel lists the best route first. */
export function defaultRouteInterfaces(): string[] {
  const rows = readProc('route')
    .split('\n')
    .map((line) => line.split('\t'))
  return rows.flatMap(([name = '', ...row]) => (row[0] === '00000000' && row[6] === '00000000' ? [name] : []))
}

export function describeInterface({
  name,
  addresses,
  up,
  carrier,
  dynamic,
  defaultRoute,
}: Interface): string {
  const notes = [
    addresses.map(formatCidr).join(' ') || 'no address',
    ...(up ? (carrier ? [] : ['no carrier']) : ['down']),
    ...(dynamic ? ['address from DHCP'] : []),
    ...(defaultRoute ? ['default route'] : []),
  ]
  return `${name} (${notes.join(', ')})`
}

export async function addAddress(name: string, address: Cidr): Promise<void> {
  const cidr = formatCidr(address)
  await change(`put ${cidr} on ${name}`, 'address', 'add', cidr, 'brd', '+', 'dev', name)
}

export async function bringUp(name: string): Promise<void> {
  await change(`bring ${name} up`, 'link', 'set', 'dev', name, 'up')
}

export async function addTap(name: string): Promise<void> {
  await change(`create ${name}, which needs /dev/net/tun`, 'tuntap', 'add', 'dev', name, 'mode', 'tap')
}

async function change(aim: string, ...args: string[]): Promise<void> {
  try {
    await outputOf('ip', args)
  } catch (error) {
    const said = messageOf(error).trim().split('\n').at(-1) ?? ''
    if (codeOf(error) === 'ENOENT')
      throw new ZygoteError(`Cannot ${aim}: the \`ip\` command is missing, so install iproute2.`)
    if (!/not permitted|Permission denied/.test(said)) throw new ZygoteError(`Cannot ${aim}: ${said}`)
    throw new ZygoteError(
      `Cannot ${aim}: that needs privileges, so run as root (sudo) or grant CAP_NET_ADMIN.`,
    )
  }
}
