import { newId } from '../../base/token.js'
import type { Mac } from '../../net/mac.js'
import { nameKey } from '../../net/machine-name.js'
import type { Host, Hosts } from '../../site/hosts.js'
import type { Machine } from '../../store/records.js'
import type { MachineChange } from '../../store/store.js'
import { serialKeys, type Observation } from '../facts.js'
import {
  allMacs,
  compare,
  hasSerial,
  hasUniqueFact,
  isCompatible,
  isSwitch,
  sameUuid,
  sharesSerial,
  swappedUuid,
  uuidStem,
  wasAsked,
  type Evidence,
} from './evidence.js'
import { fit, identifiersOf, isSameHost } from './hosts.js'
import { updated, withMovedMac, withoutMacs } from './records.js'

// Which record an observation belongs to. Where that cannot be told, it gets a new one, which no job is waiting for.

export interface Recognition extends MachineChange {
  readonly machine: Machine
  readonly isNew: boolean
  /** Other machines that claim the same serial. */
  readonly twins: readonly Machine[]
}

/** The names under which the machines that matter to an observation are filed. */
export function observationKeys({ mac, baseMac, facts, dhcpUuid }: Observation, hosts: Hosts): string[] {
  const keys: string[] = mac ? [mac] : []
  if (baseMac) keys.push(baseMac)
  const uuid = facts.uuid ?? dhcpUuid
  if (uuid !== undefined) keys.push(nameKey(uuid), swappedUuid(nameKey(uuid)))
  if (facts.sku === undefined) return keys
  keys.push(nameKey(facts.sku), ...((mac && hosts.named(mac)?.mac) ?? []))
  return serialKeys(facts, keys)
}

/** Decides which machine an observation is, given those that share a name with it. */
export function recognise(
  named: readonly Machine[],
  observation: Observation,
  hosts: Hosts,
  now: number,
): Recognition {
  const { mac, facts } = observation
  const seen: Evidence = { facts, macs: mac ? [mac] : [], blank: observation.blank }
  const owner = mac && named.find((machine) => machine.macs.includes(mac))
  const host = listing(hosts, mac, seen)
  // Machines that are listed as separate hosts never merge. A record that spans two stays with the one that booted last.
  const hostOf = (machine: Machine): Host | undefined =>
    machine.macs.map((own) => listing(hosts, own, machine)).find((listed) => listed !== undefined)
  const isOtherHost = (machine: Machine): boolean =>
    host !== undefined && !isSameHost(hostOf(machine) ?? host, host)

  const known = best(named, (machine) =>
    isOtherHost(machine) ? 0 : score(machine, observation, seen, host, hosts),
  )
  const strays = host && known?.macs.filter((own) => !isSameHost(listing(hosts, own, known) ?? host, host))
  const base = known && strays?.length ? withoutMacs(known, strays, false) : (known ?? blank(now))
  const current = updated(base, observation, named, now)
  const isMoved = mac && owner && owner !== known && wasAsked(owner) && !isOtherHost(owner)
  const machine = isMoved ? withMovedMac(current, mac) : current

  const put = machine === known ? [] : [machine]
  // What was known only by this MAC turns out to be a port of a known machine.
  const absorb = known && owner && owner !== known && !wasAsked(owner) ? owner.id : undefined
  if (mac && owner && owner !== known && !absorb) put.push(withoutMacs(owner, [mac], !isOtherHost(owner)))
  const twins =
    facts.sku === undefined
      ? []
      : named.filter(
          (other) => other !== known && other !== owner && sharesSerial(other.facts, machine.facts),
        )
  return { machine, put, absorb, isNew: !known, twins }
}

/** The host that lists this MAC, unless the machine has said who it is and that does not bear it out. */
function listing(hosts: Hosts, mac: Mac | undefined, evidence: Evidence): Host | undefined {
  const host = mac && hosts.named(mac)
  if (!mac || !host?.mac.includes(mac)) return undefined
  const found = fit(identifiersOf(host), evidence)
  return found === 'certain' || (found === 'possible' && !wasAsked(evidence)) ? host : undefined
}

/** Undefined if none scores, or two score the same. */
function best(machines: readonly Machine[], scoreOf: (machine: Machine) => number): Machine | undefined {
  let [top, found]: [number, Machine | undefined] = [0, undefined]
  for (const machine of machines) {
    const own = scoreOf(machine)
    if (own >= top) [top, found] = [own, own > top ? machine : undefined]
  }
  return found
}

const SCORE = { owner: 2, formerOwner: 1, uneven: 4, agrees: 8 }

/** 0 if the observation is not known to be of this machine. */
function score(
  known: Machine,
  observation: Observation,
  seen: Evidence,
  host: Host | undefined,
  hosts: Hosts,
): number {
  const { mac, facts, dhcpUuid } = observation
  const owns = mac ? known.macs.includes(mac) : known.macs.length === 0
  if (isSwitch(facts) && isSwitch(known.facts)) return scoreSwitch(known, observation, owns, host, hosts)
  const owned = mac !== undefined && formerMacs(known).includes(mac)
  if (facts.sku === undefined) return scoreDhcp(known, dhcpUuid, mac, owns, owned)

  const found = compare(known, seen)
  const agrees = found.serialAgrees || found.uuidAgrees
  if (!isCompatible(known, seen, found)) return 0
  const evidence = !agrees ? 0 : found.uneven ? SCORE.uneven : SCORE.agrees
  // A machine that has shown the same facts from several ports does not then leave one out.
  if (found.uneven && known.macs.length > 1) return 0
  if (owns) return mac || agrees || !hasUniqueFact(facts) ? evidence + SCORE.owner : 0
  if (owned || host?.mac.some((own) => known.macs.includes(own)))
    return wasAsked(known) && wasAsked(seen) ? evidence + SCORE.formerOwner : 0
  if (found.uneven || found.looksOther) return 0
  if (!mac || (known.macs.length === 0 && formerMacs(known).length === 0)) return evidence
  // A new MAC needs both, because a chassis shares its serial and cheap boards their UUID.
  return found.serialAgrees && found.uuidAgrees ? evidence : 0
}

/** DHCP shows a MAC, and firmware adds its UUID, which tells that an adapter has been moved. */
function scoreDhcp(
  known: Machine,
  dhcpUuid: string | undefined,
  mac: Mac | undefined,
  owns: boolean,
  owned: boolean,
): number {
  const { uuid } = known.facts
  if (dhcpUuid === undefined || uuid === undefined || uuidStem(dhcpUuid, mac ? [mac] : []) !== undefined)
    return owns ? SCORE.owner : 0
  if (!sameUuid(uuid, dhcpUuid) || !(owns || owned)) return 0
  return SCORE.agrees + (owns ? SCORE.owner : SCORE.formerOwner)
}

/** A switch has no UUID and asks from many ports, so its serial or the MAC on its label is enough. */
function scoreSwitch(
  known: Machine,
  { baseMac, facts }: Observation,
  owns: boolean,
  host: Host | undefined,
  hosts: Hosts,
): number {
  const claimed = serialKeys(facts)
  const agrees = claimed.some((key) => known.aliases?.includes(key)) || sharesSerial(known.facts, facts)
  if (owns) {
    if (!hasSerial(known.facts)) return SCORE.owner
    // Its MAC is its own, so a second serial is another name, unless the hosts say that it is another switch's.
    const [was, is] = [serialKeys(known.facts), claimed].map((keys) =>
      keys.map((key) => hosts.named(key)).find(Boolean),
    )
    return !agrees && is && !isSameHost(host ?? was ?? is, is) ? 0 : SCORE.agrees + SCORE.owner
  }
  if (baseMac && known.baseMac && baseMac !== known.baseMac) return 0
  if (hasSerial(known.facts) && hasSerial(facts)) return agrees ? SCORE.agrees : 0
  return baseMac && known.macs.includes(baseMac) ? SCORE.uneven : 0
}

/** Release 0.1 kept none, but a record that has lost its only MAC still has it in its last boot. */
function formerMacs(machine: Machine): readonly unknown[] {
  const last = machine.boot?.request.mac
  return allMacs(machine).length === 0 && last !== undefined ? [last] : (machine.formerMacs ?? [])
}

function blank(now: number): Machine {
  return { id: newId('m'), macs: [], keys: [], facts: {}, firstSeen: now, lastSeen: 0 }
}
