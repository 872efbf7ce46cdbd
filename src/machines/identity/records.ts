import { HOUR } from '../../base/time.js'
import type { Mac } from '../../net/mac.js'
import { nameKey } from '../../net/machine-name.js'
import { addressSeenAt, type Facts, type Lease, type Machine } from '../../store/records.js'
import { factKeys, serialKeys, type Observation } from '../facts.js'
import { allMacs, hasSerial, isSwitch, sharesSerial } from './evidence.js'

// How a machine's record changes.

/** An observation that changes nothing else is written only this often. */
const LAST_SEEN_STEP_MS = 10_000
const MOST_MACS = 32
const MOST_ALIASES = 32

/** Without a lease of ours, an address means the machine that booted from it for this long. */
const RECENT_BOOT_MS = HOUR

/** Whether an address that is not leased now still means the machine that last had it. */
export function stillHasAddress(machine: Machine, lease: Lease | undefined, now: number): boolean {
  const seenAt = addressSeenAt(machine)
  const endedSince = lease !== undefined && lease.state !== 'declined' && lease.expires >= seenAt
  return Math.abs(now - seenAt) <= RECENT_BOOT_MS && !endedSince
}

/** The same object if there is nothing to write. `others` may have the MAC on its label already. */
export function updated(
  machine: Machine,
  observation: Observation,
  others: readonly Machine[],
  now: number,
): Machine {
  const { mac, ip = machine.ip, baseMac = machine.baseMac } = observation
  const facts = withFacts(machine.facts, observation.facts)
  const ipSeen =
    observation.ip === undefined ? (machine.ipSeen ?? (ip === undefined ? undefined : machine.lastSeen)) : now
  const blank = observation.blank ?? machine.blank
  const sameFacts =
    facts === machine.facts && baseMac === machine.baseMac && blank?.length === machine.blank?.length
  const sameMac = mac === undefined || machine.macs[0] === mac
  const isFresh = (then: number): boolean => Math.abs(now - then) < LAST_SEEN_STEP_MS
  const sameAddress = ip === machine.ip && (observation.ip === undefined || isFresh(addressSeenAt(machine)))
  if (sameFacts && sameMac && sameAddress && isFresh(machine.lastSeen)) return machine

  // The port that it last booted from comes first.
  let macs = sameMac ? machine.macs : [mac, ...machine.macs.filter((own) => own !== mac)].slice(0, MOST_MACS)
  if (baseMac && !macs.includes(baseMac) && !others.some((other) => other.macs.includes(baseMac)))
    macs = [...macs.slice(0, MOST_MACS - 1), baseMac]
  const isRenamed = isSwitch(facts) && hasSerial(machine.facts) && !sharesSerial(machine.facts, facts)
  const aliases = isRenamed ? withAliases(machine.aliases, machine.facts) : machine.aliases
  return {
    id: machine.id,
    macs,
    keys: facts === machine.facts ? machine.keys : keysOf(facts, macs, aliases),
    facts,
    ip,
    firstSeen: machine.firstSeen,
    lastSeen: now,
    boot: machine.boot,
    run: machine.run,
    ipSeen,
    blank,
    baseMac,
    aliases,
    formerMacs: machine.formerMacs?.filter((own) => own !== mac),
    movedMacs: machine.movedMacs,
    secureBoot: machine.secureBoot,
    snponlyFailed: machine.snponlyFailed,
  }
}

/** With `moved`, these are adapters that it may get back. Otherwise they were never its own. */
export function withoutMacs(machine: Machine, gone: readonly Mac[], moved: boolean): Machine {
  const formerMacs = moved ? [...gone, ...(machine.formerMacs ?? [])].slice(0, MOST_MACS) : machine.formerMacs
  const ip = gone.some((mac) => mac === machine.macs[0]) ? undefined : machine.ip
  return { ...machine, macs: machine.macs.filter((mac) => !gone.includes(mac)), formerMacs, ip }
}

export function withMovedMac(machine: Machine, mac: Mac): Machine {
  return { ...machine, movedMacs: [...new Set([mac, ...(machine.movedMacs ?? [])])].slice(0, MOST_MACS) }
}

/** One record for two that an administrator says are one machine. The old one's names lead to it too. */
export function merged(old: Machine, heir: Machine): Machine {
  const macs = [...new Set([...heir.macs, ...old.macs])].slice(0, MOST_MACS)
  const former = [...new Set([...(heir.formerMacs ?? []), ...(old.formerMacs ?? [])])]
  const aliases = withAliases([...(heir.aliases ?? []), ...(old.aliases ?? [])], old.facts)
  // One that has only asked for an address so far says nothing against the old facts.
  const facts = heir.facts.sku === undefined ? { ...old.facts, ...heir.facts } : heir.facts
  return {
    ...heir,
    macs,
    facts,
    aliases,
    keys: keysOf(facts, macs, aliases),
    formerMacs: former.filter((mac) => !macs.includes(mac)).slice(0, MOST_MACS),
    movedMacs: heir.movedMacs?.filter((mac) => !allMacs(old).includes(mac)),
    secureBoot: heir.secureBoot ?? old.secureBoot,
    firstSeen: Math.min(old.firstSeen, heir.firstSeen),
  }
}

function withAliases(aliases: readonly string[] | undefined, facts: Facts): string[] {
  const names = [facts.sku, facts.uuid].flatMap((name) => (name === undefined ? [] : [nameKey(name)]))
  return [...new Set([...serialKeys(facts), ...names, ...(aliases ?? [])])].slice(0, MOST_ALIASES)
}

function keysOf(facts: Facts, macs: readonly string[], aliases: readonly string[] = []): string[] {
  if (facts.sku === undefined) return []
  return [...new Set([...factKeys(facts), ...aliases])].filter((key) => !macs.includes(key))
}

/** The same object if nothing is new. */
function withFacts(known: Facts, seen: Facts): Facts {
  // A request that leaves out what the SKU was made from must not rename the machine.
  const isPoorer =
    (hasSerial(known) && !hasSerial(seen)) ||
    (known.board_serial !== undefined && seen.board_serial === undefined) ||
    (known.manufacturer !== undefined && seen.manufacturer === undefined && sharesSerial(known, seen))
  let facts: Record<string, string | undefined> | undefined
  for (const fact in seen) {
    const value = seen[fact as keyof Facts]
    if (!(fact === 'sku' && isPoorer) && value !== known[fact as keyof Facts])
      (facts ??= Object.assign({}, known as Record<string, string>))[fact] = value
  }
  return facts ?? known
}
