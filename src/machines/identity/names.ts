import { defined } from '../../base/params.js'
import { parseMac } from '../../net/mac.js'
import { nameKey } from '../../net/machine-name.js'
import type { Host, Hosts } from '../../site/hosts.js'
import type { Job, Machine, Recipient } from '../../store/records.js'
import { factKeys, UNIQUE_FACTS } from '../facts.js'
import { allMacs, compare, hasSerial, isSwitch, wasAsked } from './evidence.js'
import { fit, hostsOf, identifierKeys, identifiersOf, isSameHost } from './hosts.js'

// What a name means, and what a job keeps of that. A name is resolved once, when the job is queued.

export interface Named {
  readonly key: string
  /** What sort of name it is. `other` is a serial, SKU, UUID or asset tag, or nothing that is known. */
  readonly kind: 'host' | 'mac' | 'id' | 'other'
  readonly host: Host | undefined
  /** More than one if they share the name. */
  readonly machines: readonly Machine[]
}

/** The keys under which the machines that a name may mean are filed. */
export function lookupKeys(name: string, hosts: Hosts): string[] {
  const host = hosts.named(nameKey(name))
  return [nameKey(name), ...(host ? identifierKeys(identifiersOf(host)) : [])]
}

export function isHostName(key: string, host: Host | undefined): boolean {
  return host?.name !== undefined && nameKey(host.name) === key
}

/** `found` is what `lookupKeys` led to. A host's name wins, then an id or a MAC, then whatever machines say of themselves. */
export function resolveName(name: string, found: readonly Machine[], hosts: Hosts): Named {
  const key = nameKey(name)
  const listed = hosts.named(key)
  const asHost = listed
    ? found.filter((machine) => hostsOf(hosts, machine).some((host) => isSameHost(host, listed)))
    : []
  // A record that has only asked for an address is no second machine beside one that has said who it is.
  const asked = asHost.filter((machine) => wasAsked(machine))
  const ofHost = asked.filter((machine) => isCertainly(listed, machine, hosts))
  if (isHostName(key, listed))
    return {
      key,
      kind: 'host',
      host: listed,
      machines: [ofHost, asked].find(([first]) => first) ?? asHost.slice(0, 1),
    }

  const named = (kind: Named['kind'], machines: readonly Machine[]): Named => {
    const [only] = machines
    return { key, kind, machines, host: only && machines.length === 1 ? hostsOf(hosts, only)[0] : listed }
  }
  const byId = found.filter(({ id }) => id === key)
  if (byId[0]) return named('id', byId)
  const mac = parseMac(name)
  const owners = found.filter(({ macs }) => mac && macs.includes(mac))
  if (owners[0] || (mac && listed?.mac.includes(mac))) return named('mac', owners[0] ? owners : ofHost)
  // Twelve bare digits may as well be a serial.
  if (mac && /[^0-9a-f]/i.test(name.trim())) return named('mac', [])
  const bearers = found.filter(({ keys }) => keys.includes(key))
  // What a host lists means that host, until it has been seen.
  const isUnseen = listed && !asked.some((machine) => fit(identifiersOf(listed), machine) === 'certain')
  return named('other', isUnseen ? [] : bearers[0] ? bearers : ofHost)
}

/** Whether another list of hosts could give this name another meaning. A name that nothing has may be a new host's. */
export function dependsOnHosts({ key, kind, machines }: Named): boolean {
  if (kind !== 'other') return kind === 'host'
  return machines.every(({ facts }) => !factKeys({ ...facts, asset: undefined }).includes(key))
}

function isCertainly(host: Host | undefined, machine: Machine, hosts: Hosts): boolean {
  return (
    host !== undefined &&
    fit(identifiersOf(host), machine) === 'certain' &&
    hostsOf(hosts, machine).length === 1
  )
}

export type Filing = Pick<Job, 'key' | 'pin'> & { readonly recipient: Recipient }

/** Whom a job that is queued under this name is for. */
export function filingOf({ key, kind, host, machines }: Named, hosts: Hosts): Filing {
  const [only] = machines
  const listed = host && identifiersOf(host)
  if (machines.length > 1) {
    // Whoever shares a serial can take a job that names it. A host is one machine.
    if (kind !== 'host' || !listed) return { key, recipient: { by: 'name', macs: [] } }
    // The members of a stack are one switch, and whichever asks first is configured for all.
    if ((listed.serials ?? []).length > 1 && machines.every(({ facts }) => isSwitch(facts)))
      return { key, recipient: { by: 'host', ...listed } }
    return { key, recipient: { by: 'host', ...listed, among: machines.map(({ id }) => id) } }
  }
  const isCertain = only && isCertainly(host, only, hosts)
  const mac = parseMac(key)
  let recipient: Recipient
  if (kind === 'mac' && mac)
    recipient =
      listed?.macs.includes(mac) && (!only || isCertain || !wasAsked(only))
        ? { by: 'mac', ...listed }
        : { by: 'mac', macs: [mac] }
  else if (listed && (kind === 'host' || !only)) recipient = { by: 'host', ...listed }
  else recipient = { by: 'name', macs: [] }

  // A MAC that has only asked for an address may yet prove to be any machine's.
  const isKnown = only && (kind === 'host' ? isCertain && wasAsked(only) : kind !== 'mac' || wasAsked(only))
  return isKnown ? pinned({ key, recipient }, only) : { key, recipient }
}

/** An exported job. Unless its very machine is known here, it waits for one that fits all that was known of it. */
export function refiled({ key, kind, machines }: Named, recipient: Recipient): Filing {
  const { facts, macs } = recipient
  const isSame = (machine: Machine): boolean =>
    facts !== undefined &&
    !compare({ facts, macs: [...macs, ...allMacs(machine)] }, machine).disagrees &&
    UNIQUE_FACTS.every((fact) => (machine.facts[fact] === undefined) === (facts[fact] === undefined)) &&
    (macs.length === 0 || allMacs(machine).some((mac) => macs.includes(mac)))
  const [only, other] = kind === 'id' ? machines : machines.filter(isSame)
  return { key, recipient, pin: only && !other ? only.id : undefined }
}

/** Makes a job one machine's, whatever is renamed later. */
export function pinned({ key, recipient }: Omit<Filing, 'pin'>, machine: Machine): Filing {
  const { serial, board_serial, uuid } = machine.facts
  const own = factKeys(machine.facts)
  // A SKU without a serial is only a MAC.
  const named = hasSerial(machine.facts) || key !== nameKey(machine.facts.sku ?? '') ? [key] : []
  const { by, macs, serials = [], uuid: listedUuid } = recipient
  const needs = by === 'name' ? named : by === 'host' ? [...serials, listedUuid ?? ''] : []
  return {
    key,
    pin: machine.id,
    recipient: {
      by,
      macs: by === 'name' ? machine.macs : macs,
      serials: recipient.serials,
      uuid: listedUuid,
      facts: defined({ serial, board_serial, uuid }),
      needs: isSwitch(machine.facts) ? [] : needs.filter((name) => own.includes(name)),
    },
  }
}

/** Release 0.1 kept only the name. */
export function recipientOf({ recipient, key }: Job): Recipient {
  if (recipient) return recipient
  const mac = parseMac(key)
  return mac ? { by: 'mac', macs: [mac] } : { by: 'name', macs: [] }
}
