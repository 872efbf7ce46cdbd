import { messageOf } from '../../base/errors.js'
import { didYouMean } from '../../base/suggest.js'
import { formatDuration } from '../../base/time.js'
import type { Mode } from '../../site/networks.js'
import { findRival, RIVAL_WAIT_MS } from '../../dhcp/rivals.js'
import { describeInterface, type Interface } from '../../net/interfaces.js'
import { formatCidr, formatIpv4, type Cidr } from '../../net/ipv4.js'
import type { Link } from '../../net/link.js'
import { findings, type Finding } from './finding.js'

const { ok, warn, fail } = findings('interface')
const rivals = findings('dhcp')

export function noInterface(all: readonly Interface[]): Finding {
  const candidates = all.filter(({ loopback }) => !loopback).map(describeInterface)
  return warn(
    'No interface is named, so DHCP and TFTP are off and no machine can boot.',
    `Name one with --interface, or under "networks" in config/zygote.yml.${candidates.length > 0 ? ` This host has ${candidates.join(', ')}.` : ''}`,
  )
}

export function noCarrier(name: string): Finding {
  return warn(
    `${name} has no carrier.`,
    'Check the cable. On a bench port this is normal until the machine is on.',
  )
}

/** `address` is the one that the server would put on it. */
export function checkInterface(name: string, address: Cidr | undefined, all: readonly Interface[]): Finding {
  const found = all.find((candidate) => candidate.name === name)
  if (!found) {
    const names = all.map((candidate) => candidate.name)
    return fail(
      `There is no interface "${name}".${didYouMean(name, names)}`,
      `Name one of ${names.join(', ')}.`,
    )
  }
  const cidr = address ?? found.addresses[0]
  if (!cidr)
    return fail(`${name} has no IPv4 address.`, 'Give it one with, for example, --address 192.168.77.1/24.')
  return found.up && !found.carrier ? noCarrier(name) : ok(`${name} would be served as ${formatCidr(cidr)}.`)
}

/** What it means, in this mode, that these other servers answer. */
export function judgeRivals(name: string, mode: Mode, others: readonly string[], how: string): Finding {
  const them = `Another DHCP server, ${others.join(', ')}, has answered on ${name}`
  if (others.length === 0 && mode !== 'proxy' && mode !== 'off')
    return rivals.ok(`No other DHCP server answered on ${name} ${how}.`)
  if (others.length === 0)
    return rivals.warn(
      `Zygote hands out no addresses on ${name} in mode ${mode}, and no other DHCP server answered ${how}.`,
      'Start that server, or use --mode full.',
    )
  if (mode === 'full')
    return rivals.fail(
      `${them}, so machines may take its offers.`,
      `Stop it, or use --mode proxy. \`zygote doctor --interface ${name}\` looks again.`,
    )
  return rivals.ok(
    mode === 'off' ? `${them}.` : `${them}; it gives the addresses, and Zygote the boot files.`,
  )
}

/** Broadcasts DISCOVERs on the link, and requests nothing. `ours` are the addresses of the Zygote being examined. */
export async function probeRivals(link: Link, mode: Mode, ours: readonly string[]): Promise<Finding> {
  try {
    const rival = await findRival({ link, isFriend: (server) => ours.includes(formatIpv4(server)) })
    return judgeRivals(
      link.name,
      mode,
      rival === undefined ? [] : [formatIpv4(rival)],
      `within ${formatDuration(RIVAL_WAIT_MS)}`,
    )
  } catch (error) {
    return rivals.skip(
      `Could not look for other DHCP servers on ${link.name}: ${messageOf(error)}.`,
      'Run doctor with sudo.',
    )
  }
}
