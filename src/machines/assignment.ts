import type { Params } from '../base/params.js'
import type { SwitchPlatform } from '../base/switch-platforms.js'
import { isHostOf, type Cidr } from '../net/ipv4.js'
import { macDigits } from '../net/mac.js'
import type { DhcpOptions } from '../site/dhcp-options/options.js'
import type { Host } from '../site/hosts.js'
import { formatPlace } from '../site/problems.js'
import type { MatchKey, Rule } from '../site/rules.js'
import type { Site } from '../site/site.js'
import type { Machine } from '../store/records.js'
import { architectureSpellings } from './architectures.js'
import { hostsOf, type Candidate } from './identity/hosts.js'

/** What the site's hosts and rules give a machine. The host decides; the first matching rule fills in the rest. */
export interface Assignment {
  readonly host?: Host | undefined
  readonly rule?: Rule | undefined
  readonly cell?: string | undefined
  readonly loader?: string | undefined
  /** Stated outright, for a switch that cannot be recognised. */
  readonly platform?: SwitchPlatform | undefined
  readonly args: Params
  readonly options: DhcpOptions
}

export const UNASSIGNED: Assignment = { args: {}, options: new Map() }

type Known = Pick<Machine, 'macs' | 'facts'>

const PLATFORM_SPELLINGS: Readonly<Record<string, readonly string[]>> = { bios: ['pcbios'], efi: ['uefi'] }

/** The texts that a rule's pattern is tried against. One match is enough. */
export function candidates(key: MatchKey, { macs, facts }: Known): readonly (string | undefined)[] {
  switch (key) {
    case 'mac':
      return macs.map(macDigits)
    case 'arch':
    case 'architecture':
      return architectureSpellings(facts)
    case 'platform':
      return [facts.platform, ...(PLATFORM_SPELLINGS[facts.platform ?? ''] ?? [])]
    case 'serial':
      return [facts.serial, facts.board_serial]
    case 'product':
      return [facts.product, facts.board_product]
    default:
      return [facts[key]]
  }
}

function matches({ match }: Rule, machine: Known): boolean {
  return (Object.keys(match) as MatchKey[]).every((key) =>
    candidates(key, machine).some(
      (text) => text !== undefined && match[key]?.some((glob) => glob.test(text)),
    ),
  )
}

/** The host that gives a machine its name and address. */
export function findHost({ hosts }: Site, machine: Candidate): Host | undefined {
  return hosts.size === 0 ? undefined : hostsOf(hosts, machine)[0]
}

export function assign(site: Site, machine: Candidate): Assignment {
  const host = findHost(site, machine)
  // A rule for a platform applies to a host that states it, even while an installer runs there.
  const stated = host?.platform && { ...machine, facts: { ...machine.facts, platform: host.platform } }
  const rule = site.rules.find((one) => matches(one, machine) || (stated && matches(one, stated)))
  return host || rule ? assignmentFrom(host, rule) : UNASSIGNED
}

/** For a host that is listed once for each of several subnets, what its row for this one gives. */
export function onSubnet({ hosts }: Site, assignment: Assignment, subnet: Cidr): Assignment {
  const row = assignment.host?.rows?.find(({ ip }) => isHostOf(subnet, ip))
  return row ? assignmentFrom(hosts.reserving(row.ip), assignment.rule) : assignment
}

function assignmentFrom(host: Host | undefined, rule: Rule | undefined): Assignment {
  return {
    host,
    rule,
    cell: host?.cell ?? rule?.cell,
    loader: host?.loader ?? rule?.loader,
    platform: host?.platform ?? rule?.platform,
    args: { ...rule?.args, ...host?.args },
    options: new Map([...(rule?.options ?? []), ...(host?.options ?? [])]),
  }
}

/** Names the host or rule that set something, for a reason. */
export function sourceOf({ host, rule }: Assignment, what: 'cell' | 'loader'): string {
  return host?.[what] === undefined && rule
    ? describeSource('rule', rule)
    : host
      ? describeSource('host', host)
      : 'the default'
}

export function describeSource(kind: 'host' | 'rule', { name, place }: Host | Rule): string {
  return `${name === undefined ? `the ${kind}` : `${kind} ${name}`} at ${formatPlace(place)}`
}

/** What people call a machine. */
export function machineName(site: Site, machine: Machine): string {
  return findHost(site, machine)?.name ?? machine.facts.sku ?? machine.macs[0] ?? machine.id
}
