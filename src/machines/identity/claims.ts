import { parseMac, type Mac } from '../../net/mac.js'
import { nameKey } from '../../net/machine-name.js'
import type { Host, Hosts } from '../../site/hosts.js'
import type { Doubt, Facts, Job, Machine, Recipient } from '../../store/records.js'
import { factKeys, UNIQUE_FACTS, withSku, type Observation } from '../facts.js'
import { compare, hasUniqueFact, isSwitch, isVirtual, wasAsked } from './evidence.js'
import { fit, hostsOf, identifierKeys, identifiersOf, verdicts, type Candidate } from './hosts.js'
import { isHostName, pinned, recipientOf } from './names.js'

// Whether a job may run on the machine that is booting.

/** One boot, and what it proves. */
export interface Claimant {
  readonly machine: Machine
  /** The port that it boots from, and the MAC on a switch's label. */
  readonly ports: readonly Mac[]
  /** The record, with only the facts that this boot gave. */
  readonly shown: Candidate
  readonly hosts: readonly Host[]
  /** Machines that it may be, with a new board or adapter. */
  readonly resembles: readonly string[]
}

/** With `blocks`, it is this machine's job as far as can be told, so the jobs behind it wait too. */
export type Claim = 'yes' | 'no' | { readonly why: Doubt['why']; readonly blocks: boolean }

/** Without `observation`, as if it booted as it last did. */
export function claimantOf(
  machine: Machine,
  hosts: Hosts,
  observation?: Observation,
  resembles: readonly string[] = [],
): Claimant {
  const port = observation ? observation.mac : machine.macs[0]
  const ports = [port, machine.baseMac].filter((mac) => mac !== undefined)
  const isRecord = !observation || isSwitch(machine.facts)
  const { manufacturer, product } = machine.facts
  const shown = isRecord
    ? machine
    : {
        ...machine,
        blank: observation.blank,
        facts: withSku({ manufacturer, product, ...observation.facts }, port),
      }
  return { machine, ports, shown, hosts: hostsOf(hosts, machine), resembles }
}

/** Whether `other` may be this machine before its board or adapter was replaced. One that has booted since is a neighbour. */
export function resembles(machine: Machine, other: Machine): boolean {
  const { disagrees, serialAgrees, uuidAgrees } = compare(other, machine)
  return (
    other.id !== machine.id &&
    (serialAgrees || uuidAgrees) &&
    (!disagrees || other.lastSeen <= machine.firstSeen)
  )
}

export function claim(job: Job, who: Claimant, hosts: Hosts): Claim {
  const recipient = currentRecipient(job, hosts)
  const isPort = recipient.macs.some((mac) => who.ports.includes(mac))
  if (recipient.among)
    return recipient.among.includes(who.machine.id) ? { why: 'several', blocks: true } : 'no'
  if (job.pin === undefined) return claimUnpinned(job, recipient, who, isPort)
  // Two clones had one record until they were listed apart, and each job then goes with its MAC.
  const wasSplit =
    isPort &&
    recipient.by !== 'name' &&
    isSameAs(recipient.facts, who.machine.facts) &&
    who.hosts.length > 0 &&
    job.machine === undefined
  if (job.pin !== who.machine.id && !wasSplit) return claimAnothers(job, recipient, who, isPort)

  if (recipient.by === 'mac' && !isPort) return { why: 'port', blocks: true }
  if (recipient.by === 'host' && !isPort && recipient.macs.length > 0 && !isSwitch(who.machine.facts)) {
    const isListedApart = who.hosts.some(
      ({ mac }) => mac.length > 0 && !mac.some((own) => recipient.macs.includes(own)),
    )
    if (isListedApart || isVirtual(who.machine.facts)) return { why: 'port', blocks: true }
  }
  const { needs = [] } = recipient
  const shown = needs.filter((key) => bears(who, key)).length
  const isEnough = shown === needs.length || (shown > 0 && !compare(who.machine, who.shown).uneven)
  return isEnough ? 'yes' : { why: 'unconfirmed', blocks: true }
}

/** The job as this machine's, once it has claimed it. */
export function claimed(job: Job, who: Claimant, hosts: Hosts): Job {
  if (job.pin === who.machine.id && job.recipient) return job.doubt ? { ...job, doubt: undefined } : job
  const mac = parseMac(job.key)
  const recipient = currentRecipient(job, hosts)
  const isMac = recipient.by === 'name' && mac && who.ports.includes(mac)
  const filing = pinned(
    { key: job.key, recipient: isMac ? { by: 'mac', macs: [mac] } : recipient },
    who.machine,
  )
  return { ...job, ...filing, doubt: undefined }
}

/** False if the job was queued by a MAC, and the one that the machine now uses is another. */
export function isFromItsPort(job: Job, { macs, baseMac }: Machine): boolean {
  const recipient = recipientOf(job)
  return recipient.by !== 'mac' || recipient.macs.some((mac) => mac === macs[0] || mac === baseMac)
}

/** A name that meant nothing when the job was queued may have been given to a host since. */
function currentRecipient(job: Job, hosts: Hosts): Recipient {
  const recipient = recipientOf(job)
  if (job.pin !== undefined || recipient.by !== 'name' || recipient.facts) return recipient
  const host = hosts.named(job.key)
  return host && isHostName(job.key, host) ? { by: 'host', ...identifiersOf(host) } : recipient
}

function claimUnpinned(job: Job, recipient: Recipient, who: Claimant, isPort: boolean): Claim {
  const { machine, shown } = who
  // Its machine has been forgotten, but not what that machine was.
  if (recipient.facts && hasUniqueFact(recipient.facts)) {
    const { disagrees, serialAgrees, uuidAgrees } = compare(
      { facts: recipient.facts, macs: recipient.macs },
      shown,
    )
    const lacks = recipient.by === 'name' && recipient.needs?.some((key) => !bears(who, key))
    if (disagrees || lacks || !(serialAgrees || uuidAgrees))
      return isPort || bears(who, job.key) ? { why: 'unlisted', blocks: false } : 'no'
  }
  if (recipient.by === 'name')
    return bears(who, job.key) || who.ports.some((mac) => mac === job.key) ? 'yes' : 'no'

  const found = verdicts(recipient, shown)
  if (recipient.by === 'mac') {
    if (isPort)
      return found.includes(false) && !isSwitch(machine.facts) ? { why: 'unlisted', blocks: false } : 'yes'
    return recipient.macs.some((mac) => machine.macs.includes(mac)) ? { why: 'port', blocks: true } : 'no'
  }
  const fits = fit(recipient, shown)
  // Another host that lists its MAC is the better guide to a switch, or to a node that shares a chassis's serial.
  const isAnotherHost = who.hosts.some(
    (host) =>
      !identifierKeys(identifiersOf(host)).some((key) => identifierKeys(recipient).includes(key)) &&
      !isHostName(job.key, host) &&
      host.mac.length > 0,
  )
  if (fits === 'no') {
    const isNear = isPort || found.includes(true) || who.hosts.some((host) => isHostName(job.key, host))
    return isNear && !isAnotherHost ? { why: 'unlisted', blocks: false } : 'no'
  }
  if (who.hosts.length > 1) return { why: 'two-hosts', blocks: true }
  if (isAnotherHost && recipient.macs.length > 0 && !isPort) return 'no'
  const isClone = !isPort && recipient.macs.length > 0 && isVirtual(machine.facts)
  if (isClone) return { why: 'port', blocks: true }
  return fits === 'certain' ? 'yes' : { why: 'unconfirmed', blocks: true }
}

/** It never runs here, but someone may have meant it to. */
function claimAnothers(job: Job, recipient: Recipient, who: Claimant, isPort: boolean): Claim {
  const isListedApart = who.hosts.some(
    (host) => host.mac.some((mac) => who.ports.includes(mac)) && !isHostName(job.key, host),
  )
  if (job.state === 'failed' || (isListedApart && !isPort)) return 'no'
  if (who.resembles.includes(job.pin ?? '')) return { why: 'look-alike', blocks: false }
  if (!isPort)
    return who.hosts.some((host) => isHostName(job.key, host)) ? { why: 'renamed', blocks: false } : 'no'
  const isOther = compare({ facts: recipient.facts ?? {}, macs: recipient.macs }, who.machine).disagrees
  return isOther && recipient.by === 'name' ? 'no' : { why: 'adapter', blocks: false }
}

function bears({ shown, machine }: Claimant, key: string): boolean {
  if (factKeys(shown.facts).includes(key) || (wasAsked(shown) && machine.aliases?.includes(key))) return true
  // A SKU is made from several facts, and one of its serials is enough for it.
  return (
    key === nameKey(machine.facts.sku ?? '') &&
    compare(machine, shown).serialAgrees &&
    !compare(machine, shown).uneven
  )
}

function isSameAs(a: Facts | undefined, b: Facts): boolean {
  return a !== undefined && hasUniqueFact(a) && UNIQUE_FACTS.every((fact) => a[fact] === b[fact])
}
