import { isSwitchPlatform } from '../../base/switch-platforms.js'
import { macDigits, type Mac } from '../../net/mac.js'
import { nameKey } from '../../net/machine-name.js'
import type { Facts, Machine } from '../../store/records.js'
import { serialKeys, UNIQUE_FACTS } from '../facts.js'
import { cleanSerial } from '../sku.js'

// What two sets of facts prove about each other. docs/names.md states the rule that this folder implements.

/** What a record holds, or one request shows. */
export type Evidence = Pick<Machine, 'facts' | 'macs' | 'formerMacs' | 'blank'>

export interface Comparison {
  /** A real system serial, board serial or UUID differs, so these are two machines. */
  readonly disagrees: boolean
  readonly serialAgrees: boolean
  readonly uuidAgrees: boolean
  /** One has a serial or UUID where the other's firmware has none. */
  readonly uneven: boolean
  /** The asset tag, maker or model differs. Those can be changed, so this counts only where little else does. */
  readonly looksOther: boolean
}

const VIRTUAL = /qemu|kvm|bochs|vmware|virtual|innotek|xen|parallels|nutanix|openstack|ovirt|proxmox/i

export function hasSerial({ serial, board_serial }: Facts): boolean {
  return serial !== undefined || board_serial !== undefined
}

export function hasUniqueFact(facts: Facts): boolean {
  return hasSerial(facts) || facts.uuid !== undefined
}

/** Whether its firmware was asked who it is, so that a fact which it lacks is one that it does not have. */
export function wasAsked({ facts, blank }: Evidence): boolean {
  if (hasUniqueFact(facts) || blank !== undefined || facts.asset !== undefined) return true
  return facts.manufacturer !== undefined && !isSwitch(facts)
}

export function isSwitch({ platform }: Facts): boolean {
  return isSwitchPlatform(platform)
}

/** Clones of these are common, and have all the facts of the original. */
export function isVirtual({ manufacturer = '', product = '' }: Facts): boolean {
  return VIRTUAL.test(`${manufacturer} ${product}`)
}

export function sharesSerial(a: Facts, b: Facts): boolean {
  const own = serialKeys(a)
  return serialKeys(b).some((key) => own.includes(key))
}

/** With the first three fields reversed. SMBIOS changed their order in version 2.6, and firmware follows either. */
export function swappedUuid(uuid: string): string {
  const reverse = (field: string): string => field.match(/../g)?.reverse().join('') ?? ''
  return uuid.replace(/^\w{8}-\w{4}-\w{4}(?=-)/, (start) => start.split('-').map(reverse).join('-'))
}

export function sameUuid(a: string, b: string): boolean {
  const [one, other] = [a.toLowerCase(), b.toLowerCase()]
  return one === other || one === swappedUuid(other)
}

/** What is left of a UUID that ends in one of these MACs. Some boards make theirs from the port that boots. */
export function uuidStem(uuid: string, macs: readonly Mac[]): string | undefined {
  const lower = uuid.toLowerCase()
  return macs.some((mac) => lower.endsWith(macDigits(mac))) ? lower.slice(0, -12) : undefined
}

export function allMacs({ macs, formerMacs }: Evidence): readonly Mac[] {
  return formerMacs ? [...macs, ...formerMacs] : macs
}

/** Undefined if either is missing. */
export function compareUuids(a: Evidence, b: Evidence): boolean | undefined {
  const [one, other] = [a.facts.uuid, b.facts.uuid]
  if (one === undefined || other === undefined) return undefined
  if (sameUuid(one, other)) return true
  const stem = uuidStem(one, allMacs(a))
  return stem !== undefined && stem === uuidStem(other, allMacs(b))
}

function differs(a: string | undefined, b: string | undefined): boolean {
  return a !== undefined && b !== undefined && a !== b && nameKey(cleanSerial(a)) !== nameKey(cleanSerial(b))
}

export function compare(known: Evidence, seen: Evidence): Comparison {
  const [a, b] = [known.facts, seen.facts]
  const uuid = compareUuids(known, seen)
  const lacks = (one: Evidence, other: Facts): boolean =>
    UNIQUE_FACTS.some(
      (fact) => other[fact] !== undefined && one.facts[fact] === undefined && one.blank?.includes(fact),
    )
  return {
    disagrees: uuid === false || differs(a.serial, b.serial) || differs(a.board_serial, b.board_serial),
    serialAgrees: (a.serial !== undefined && a.serial === b.serial) || sharesSerial(a, b),
    uuidAgrees: uuid === true,
    uneven: lacks(known, b) || lacks(seen, a),
    looksOther:
      differs(a.asset, b.asset) || differs(a.manufacturer, b.manufacturer) || differs(a.product, b.product),
  }
}

/** Whether these can be one machine, given that they have a MAC in common. */
export function isCompatible(
  known: Evidence,
  seen: Evidence,
  found: Comparison = compare(known, seen),
): boolean {
  if (found.disagrees) return false
  if (!wasAsked(known) || !wasAsked(seen) || found.uuidAgrees) return true
  const bothBlank = !hasUniqueFact(known.facts) && !hasUniqueFact(seen.facts)
  return (bothBlank || found.serialAgrees) && !found.looksOther
}
