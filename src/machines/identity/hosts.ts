import { nameKey } from '../../net/machine-name.js'
import type { Host, Hosts } from '../../site/hosts.js'
import type { Identifiers, Machine } from '../../store/records.js'
import { serialKeys } from '../facts.js'
import { allMacs, compareUuids, isSwitch, swappedUuid, type Evidence } from './evidence.js'

// Which listed host a machine is.

export type Candidate = Evidence & Pick<Machine, 'aliases'>

/**
 * `possible` is enough for a name and an address, which DHCP must give on a MAC alone. A job or a
 * host's cell needs `certain`.
 */
export type Fit = 'no' | 'possible' | 'certain'

export function identifiersOf({ mac, serial, uuid }: Host): Identifiers {
  const serials = serial.map(nameKey)
  return { macs: mac, serials: serials.length > 0 ? serials : undefined, uuid: uuid && nameKey(uuid) }
}

export function identifierKeys({ macs, serials = [], uuid }: Identifiers): string[] {
  return uuid === undefined ? [...macs, ...serials] : [...macs, ...serials, uuid]
}

/** For each kind that is listed: true if it agrees, false if it disagrees, and undefined if the machine does not say. */
export function verdicts({ macs, serials, uuid }: Identifiers, machine: Candidate): (boolean | undefined)[] {
  const { facts, aliases = [] } = machine
  const found: (boolean | undefined)[] = []
  if (serials) {
    const own = [...serialKeys(facts), nameKey(facts.sku ?? ''), ...aliases]
    // A list does not say which serial it has, so a board's own proves nothing against it.
    const isOther = facts.serial === undefined ? undefined : false
    found.push(serials.some((serial) => own.includes(serial)) || isOther)
  }
  if (uuid !== undefined)
    found.push(aliases.includes(uuid) || compareUuids({ macs, facts: { uuid } }, machine))
  return found
}

export function fit(listed: Identifiers, machine: Candidate): Fit {
  const found = verdicts(listed, machine)
  const agreeing = found.filter(Boolean).length
  const hasMac = listed.macs.some((mac) => machine.macs.includes(mac))
  // A switch's MAC is its own, it may have several serials, and it asks from many ports.
  if (isSwitch(machine.facts)) return hasMac || agreeing > 0 ? 'certain' : 'no'
  if (found.includes(false)) return 'no'
  if (hasMac) return agreeing > 0 || found.length === 0 ? 'certain' : 'possible'
  if (agreeing === 0) return 'no'
  if (listed.macs.length === 0) return agreeing === found.length ? 'certain' : 'possible'
  // From a MAC that the host does not list, it may be another node in the same chassis, or a clone.
  return listed.macs.some((mac) => machine.formerMacs?.includes(mac)) ? 'certain' : 'no'
}

/** Every host that lists one of its identifiers, those that list a MAC first. A host's name is ours to give, so no machine can claim it. */
export function hostsNaming(hosts: Hosts, machine: Candidate): Host[] {
  const { facts, aliases = [] } = machine
  const keys: string[] = [...allMacs(machine), ...aliases]
  if (facts.sku !== undefined) keys.push(nameKey(facts.sku), ...serialKeys(facts))
  if (facts.uuid !== undefined) keys.push(nameKey(facts.uuid), swappedUuid(nameKey(facts.uuid)))
  const found: Host[] = []
  for (const key of keys) {
    const host = hosts.named(key)
    if (
      host &&
      !found.some((other) => isSameHost(other, host)) &&
      identifierKeys(identifiersOf(host)).includes(key)
    )
      found.push(host)
  }
  return found
}

/** The hosts that a machine may be. With more than one, Zygote cannot tell which. */
export function hostsOf(hosts: Hosts, machine: Candidate): Host[] {
  const found = hostsNaming(hosts, machine).filter((host) => fit(identifiersOf(host), machine) !== 'no')
  // A switch's MAC settles it. So does a host that lists both a MAC and a serial or UUID.
  const settled = found.filter(
    (host) =>
      host.mac.some((mac) => machine.macs.includes(mac)) &&
      (isSwitch(machine.facts) || verdicts(identifiersOf(host), machine).includes(true)),
  )
  return settled.length > 0 ? settled : found
}

/** No two hosts have an identifier in common. */
export function isSameHost(a: Host, b: Host): boolean {
  return a === b || identifierKeys(identifiersOf(a))[0] === identifierKeys(identifiersOf(b))[0]
}
