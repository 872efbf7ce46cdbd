import { isSwitchPlatform } from '../base/switch-platforms.js'
import { newId } from '../base/token.js'
import { nameKey } from '../net/machine-name.js'
import type { Facts, Machine } from '../store/records.js'
import type { MachineChange } from '../store/store.js'
import { factKeys, serialKeys, type Observation } from './facts.js'

export interface Recognition extends MachineChange {
  readonly machine: Machine
  readonly isNew: boolean
  /** Other machines that claim the same serial. */
  readonly twins: readonly Machine[]
}

/** An observation that changes nothing else is written only this often. */
const LAST_SEEN_STEP_MS = 10_000
const MOST_MACS = 32

/** The names under which the machines that matter to an observation are filed. */
export function observationKeys({ mac, baseMac, facts }: Observation): string[] {
  const keys: string[] = mac ? [mac] : []
  if (baseMac) keys.push(baseMac)
  if (facts.sku !== undefined) keys.push(nameKey(facts.sku))
  return facts.sku === undefined ? keys : serialKeys(facts, keys)
}

/**
 * Decides which machine an observation is, given those that share a name with it. A MAC stays with its
 * machine until it turns up with another serial, as a USB adapter on a bench does. A new MAC joins a
 * machine only if serial and UUID both agree, because either alone is often shared. A switch has no UUID
 * and asks from many ports, so its serial or the MAC on its label is enough.
 */
export function recognise(named: readonly Machine[], observation: Observation, now: number): Recognition {
  const { mac, facts } = observation
  const owner = mac && named.find((machine) => machine.macs.includes(mac))
  const fits = owner && !contradicts(owner.facts, facts) ? owner : undefined
  const sibling =
    fits && hasSerial(fits.facts)
      ? undefined
      : named.find((other) => other !== owner && isSameBox(other, observation))
  const known = sibling ?? fits
  const machine = withBaseMac(updated(known ?? blank(now), observation, now), named, observation)

  const put = machine === known ? [] : [machine]
  // What was known only by this MAC turns out to be another port of a known machine.
  const absorb = sibling && owner && owner.keys.length === 0 ? owner.id : undefined
  if (owner && owner !== known && !absorb)
    put.push({ ...owner, macs: owner.macs.filter((own) => own !== mac), ip: undefined })
  const twins = named.filter((other) => other !== known && sharesSerial(other.facts, machine.facts))
  return { machine, put, absorb, isNew: !known, twins }
}

function hasSerial({ serial, board_serial }: Facts): boolean {
  return serial !== undefined || board_serial !== undefined
}

export function sharesSerial(a: Facts, b: Facts): boolean {
  if (!hasSerial(a) || !hasSerial(b)) return false
  const own = serialKeys(a)
  return serialKeys(b).some((key) => own.includes(key))
}

function contradicts(known: Facts, seen: Facts): boolean {
  if (hasSerial(known) && hasSerial(seen)) return !sharesSerial(known, seen)
  // Firmware that names its maker but has no serial is not the machine that had one.
  return (
    hasSerial(known) &&
    seen.manufacturer !== undefined &&
    seen.manufacturer !== known.manufacturer &&
    seen.sku !== undefined
  )
}

function isSameBox({ facts: known, macs }: Machine, { mac, baseMac, facts: seen }: Observation): boolean {
  if (isSwitchPlatform(known.platform) && isSwitchPlatform(seen.platform)) {
    if (hasSerial(known) && hasSerial(seen)) return sharesSerial(known, seen)
    if (baseMac !== undefined && macs.includes(baseMac)) return true
  }
  if (seen.sku === undefined || known.sku?.toLowerCase() !== seen.sku.toLowerCase()) return false
  if (known.uuid !== undefined && seen.uuid !== undefined)
    return known.uuid.toLowerCase() === seen.uuid.toLowerCase()
  return mac === undefined || macs.length === 0
}

function withBaseMac(machine: Machine, named: readonly Machine[], { baseMac }: Observation): Machine {
  if (!baseMac || [machine, ...named].some(({ macs }) => macs.includes(baseMac))) return machine
  return { ...machine, macs: [...machine.macs.slice(0, MOST_MACS - 1), baseMac] }
}

function blank(now: number): Machine {
  return { id: newId('m'), macs: [], keys: [], facts: {}, firstSeen: now, lastSeen: 0 }
}

/** The same object if there is nothing to write. */
function updated(machine: Machine, { mac, ip = machine.ip, facts: seen }: Observation, now: number): Machine {
  const facts = withFacts(machine.facts, seen)
  const sameFacts = facts === machine.facts
  const sameMac = mac === undefined || machine.macs[0] === mac
  if (sameFacts && sameMac && ip === machine.ip && now - machine.lastSeen < LAST_SEEN_STEP_MS) return machine
  // The port that it last booted from comes first.
  const macs = sameMac
    ? machine.macs
    : [mac, ...machine.macs.filter((own) => own !== mac)].slice(0, MOST_MACS)
  const keys =
    sameFacts || facts.sku === undefined
      ? machine.keys
      : factKeys(facts).filter((key) => !(macs as readonly string[]).includes(key))
  return {
    id: machine.id,
    macs,
    keys,
    facts,
    ip,
    firstSeen: machine.firstSeen,
    lastSeen: now,
    boot: machine.boot,
    run: machine.run,
  }
}

/** The same object if nothing is new. */
function withFacts(known: Facts, seen: Facts): Facts {
  // A request that gives no serial must not rename a machine whose serial we know.
  const kept = hasSerial(known) && !hasSerial(seen) ? 'sku' : undefined
  let facts: Record<string, string | undefined> | undefined
  for (const fact in seen) {
    const value = seen[fact as keyof Facts]
    if (fact !== kept && value !== known[fact as keyof Facts])
      (facts ??= Object.assign({}, known as Record<string, string>))[fact] = value
  }
  return facts ?? known
}
