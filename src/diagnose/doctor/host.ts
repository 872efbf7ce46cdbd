import { once } from 'node:events'
import { accessSync, constants, readFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { outputIfAny } from '../../base/command.js'
import { codeOf, messageOf } from '../../base/errors.js'
import { existingFolder } from '../resources.js'
import { formatIpv4, type Ipv4 } from '../../net/ipv4.js'
import { bindUdp, type Device } from '../../net/udp.js'
import { describePort, findings, type Finding, type Port } from './finding.js'

// Whether a server could start here, as this user.

const CAPABILITY_BITS = { CAP_NET_BIND_SERVICE: 10n, CAP_NET_ADMIN: 12n, CAP_NET_RAW: 13n }

export const SLOW_BOOTS = 'iPXE waits for an IPv6 router on each boot, which costs about 15 s'

function lacks(capability: keyof typeof CAPABILITY_BITS): boolean {
  try {
    const effective = /^CapEff:\s*(\w+)/m.exec(readFileSync('/proc/self/status', 'utf8'))?.[1] ?? '0'
    return ((BigInt(`0x${effective}`) >> CAPABILITY_BITS[capability]) & 1n) === 0n
  } catch {
    return process.getuid?.() !== 0
  }
}

function lowPortsAreOpen(): boolean {
  try {
    return Number(readFileSync('/proc/sys/net/ipv4/ip_unprivileged_port_start', 'utf8')) <= 67
  } catch {
    return false
  }
}

export interface Needs {
  readonly links: number
  /** An interface must be given an address, or brought up. */
  readonly changesLink: boolean
  readonly koffi: boolean
  readonly fast: boolean
}

export function checkPrivileges({ links, changesLink, koffi, fast }: Needs): Finding[] {
  const { ok, warn, fail } = findings('privileges')
  const source = (capability: string): string => `Run as root (sudo), or grant ${capability}.`
  const found: Finding[] = []
  if (lacks('CAP_NET_BIND_SERVICE') && !lowPortsAreOpen())
    found.push(
      (links > 0 ? fail : warn)(
        'This user cannot open the ports of DHCP and TFTP.',
        source('CAP_NET_BIND_SERVICE'),
      ),
    )
  if (changesLink && lacks('CAP_NET_ADMIN'))
    found.push(fail('This user cannot bring an interface up or give it an address.', source('CAP_NET_ADMIN')))
  if (fast && lacks('CAP_NET_RAW'))
    found.push(warn(`Without CAP_NET_RAW, ${SLOW_BOOTS}.`, source('CAP_NET_RAW')))
  if (!koffi) {
    const lost = `only one interface can be served${fast ? `, and ${SLOW_BOOTS}` : ''}`
    found.push(
      (links > 1 ? fail : warn)(
        `Without the optional package koffi, ${lost}.`,
        'Install Zygote again, without --omit=optional.',
      ),
    )
  }
  return found.length > 0 ? found : [ok('This user has all that serving needs.')]
}

async function tryPort({ protocol, port }: Port, device: Device, address: Ipv4): Promise<void> {
  if (protocol === 'udp') return void (await bindUdp({ device, address, port })).close()
  const server = createServer().listen({ host: formatIpv4(address), port, exclusive: true })
  await once(server, 'listening')
  await once(server.close(), 'close')
}

async function userOf({ protocol, port }: Port): Promise<string | undefined> {
  const sockets = await outputIfAny('ss', '-Hlnp', `--${protocol}`, `sport = :${port}`)
  const [, name, pid] = /\("([^"]+)",pid=(\d+)/.exec(sockets ?? '') ?? []
  return name && `${name} (process ${pid ?? ''})`
}

/** Opens each port and closes it again. */
export async function checkPorts(ports: readonly Port[], device: Device, address: Ipv4): Promise<Finding[]> {
  const { ok, warn, fail, skip } = findings('ports')
  const found: Finding[] = []
  const [free, denied]: [Port[], Port[]] = [[], []]
  for (const port of ports) {
    try {
      await tryPort(port, device, address)
      free.push(port)
    } catch (error) {
      const what = `${describePort(port)} on ${device.name}`
      const other = port.optional
        ? ', or set "syslog: false"'
        : port.protocol === 'tcp'
          ? ', or choose another port with --port'
          : ''
      if (codeOf(error) === 'EACCES' || codeOf(error) === 'EPERM') denied.push(port)
      else if (codeOf(error) !== 'EADDRINUSE')
        found.push(
          fail(`${what} cannot be opened: ${messageOf(error)}.`, 'Check the interface and its address.'),
        )
      else
        found.push(
          (port.optional ? warn : fail)(
            `${what} is in use by ${(await userOf(port)) ?? 'another program'}.`,
            `Stop that program${other}.`,
          ),
        )
    }
  }
  if (free.length > 0) found.unshift(ok(`Free on ${device.name}: ${free.map(describePort).join(', ')}.`))
  if (denied.length > 0)
    found.push(
      skip(
        `Not tried on ${device.name}, for lack of privileges: ${denied.map(describePort).join(', ')}.`,
        'Run doctor with sudo.',
      ),
    )
  return found
}

export function checkWritable(state: string): Finding[] {
  try {
    accessSync(existingFolder(state), constants.W_OK)
    return []
  } catch {
    return [
      findings('disk').fail(
        `This user cannot write to ${state}.`,
        'Run as its owner (sudo), or choose another folder with --state.',
      ),
    ]
  }
}
