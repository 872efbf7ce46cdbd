import { ZygoteError } from '../base/errors.js'
import { InFlight } from '../base/in-flight.js'
import type { Clock } from '../base/time.js'
import type { EventData } from '../events/event.js'
import type { EventLog } from '../events/event-log.js'
import { formatIpv4, isLoopback, LOOPBACK, parseIpv4, type Ipv4 } from '../net/ipv4.js'
import type { Mac } from '../net/mac.js'
import { nameKey } from '../net/machine-name.js'
import type { CurrentSite } from '../site/site.js'
import { isHeld, type Machine } from '../store/records.js'
import { MOST_PER_NAME, type Store } from '../store/store.js'
import { assign, type Assignment } from './assignment.js'
import { serialKeys, type Observation } from './facts.js'
import { claimantOf, resembles, type Claimant } from './identity/claims.js'
import { isVirtual, wasAsked } from './identity/evidence.js'
import { hostsOf } from './identity/hosts.js'
import { filingOf, lookupKeys, resolveName, type Named } from './identity/names.js'
import { observationKeys, recognise } from './identity/recognise.js'
import { merged, stillHasAddress } from './identity/records.js'

/** A serial that more machines than this share says nothing of any. */
const MOST_LOOK_ALIKES = 8

/** Every device that has been seen, and the names that lead to it. The rules are in identity/. */
export class Machines {
  /** The events of `recordAt` whose machines are still being looked up. */
  readonly recording = new InFlight()

  constructor(
    private readonly store: Store,
    private readonly site: CurrentSite,
    private readonly eventLog: EventLog,
    private readonly clock: Clock,
  ) {}

  /** Records an observation and returns the machine that it is. */
  async observe(observation: Observation): Promise<Machine> {
    const [now, { hosts }] = [this.clock(), this.site()]
    const { machine, isNew, twins } = await this.store.changeMachines(
      observationKeys(observation, hosts),
      (named) => recognise(named, observation, hosts, now),
    )
    if (isNew) this.eventLog.announce(machine)
    if (twins.length > 0) {
      const others = twins.slice(0, MOST_LOOK_ALIKES).map((twin) => twin.macs[0] ?? twin.id)
      this.eventLog.record(machine, { type: 'shared-serial', mac: machine.macs[0] ?? machine.id, others })
    }
    return machine
  }

  /** The machine that an observation would be, recording nothing. */
  async peek(observation: Observation): Promise<Machine> {
    const { hosts } = this.site()
    const named = await this.store.machinesNamed(observationKeys(observation, hosts), MOST_PER_NAME)
    return recognise(named, observation, hosts, this.clock()).machine
  }

  async update(
    { id }: Machine,
    fields: Pick<Machine, 'boot' | 'run' | 'secureBoot' | 'snponlyFailed'>,
  ): Promise<void> {
    await this.store.changeMachines([id], (named) => ({
      put: named.filter((machine) => machine.id === id).map((current) => ({ ...current, ...fields })),
    }))
  }

  /** Makes one record of two. The heir gets the old one's names, history and jobs. */
  async merge(oldId: string, heirId: string): Promise<Machine> {
    const { put } = await this.store.changeMachines([oldId, heirId], (named) => {
      const [old, heir] = [oldId, heirId].map((id) => named.find((machine) => machine.id === id))
      if (!old || !heir)
        throw new ZygoteError('One of these machines has just been merged or forgotten.', 'conflict')
      return { put: [merged(old, heir)] as const, absorb: oldId }
    })
    return put[0]
  }

  /** The MAC that we have leased this address to. */
  async leaseholder(ip: Ipv4): Promise<Mac | undefined> {
    const lease = await this.store.leaseAt(ip)
    return lease && isHeld(lease, this.clock()) ? lease.mac : undefined
  }

  /** Who is at an address: by our lease, or else by a recent boot from it. The port that has the address comes first. */
  async at(ip: Ipv4, evenLoopback: boolean = false): Promise<Machine | undefined> {
    const lease = await this.store.leaseAt(ip)
    if (lease && isHeld(lease, this.clock())) {
      const { mac } = lease
      const machine = (await this.store.machinesNamed([mac])).find(({ macs }) => macs.includes(mac))
      return machine && { ...machine, macs: [...new Set([mac, ...machine.macs])] }
    }
    // Everything on this host shares its loopback address.
    const machine = isLoopback(ip) && !evenLoopback ? undefined : await this.store.machineAt(ip)
    return machine && stillHasAddress(machine, lease, this.clock()) ? machine : undefined
  }

  /** Records an event of whoever is at an address. Never fails, because the answer has been sent already. */
  recordAt(ip: Ipv4, event: EventData): void {
    this.recording.add(
      this.at(ip)
        .catch(() => undefined)
        .then((machine) => this.eventLog.record(machine ?? formatIpv4(ip), event)),
    )
  }

  assignmentOf(machine: Machine): Assignment {
    return assign(this.site(), machine)
  }

  async resolve(name: string): Promise<Named> {
    const { hosts } = this.site()
    return resolveName(name, await this.store.machinesNamed(lookupKeys(name, hosts)), hosts)
  }

  /** As `resolve`, for a name that someone has just typed, which may be the address that a machine has now. */
  async find(name: string): Promise<Named> {
    const [named, ip] = [await this.resolve(name), parseIpv4(name.trim())]
    const machine = ip === undefined || named.kind === 'host' ? undefined : await this.at(ip, ip !== LOOPBACK)
    // Clones share a record, and only the port tells which of them has the address.
    return machine ? this.exactly(machine, isVirtual(machine.facts) && machine.macs.length > 1) : named
  }

  /** A machine under the name that means it alone, and that asks the most of a boot which claims to be it. */
  async exactly(machine: Machine, byPort: boolean = false): Promise<Named> {
    const { hosts } = this.site()
    const { id, facts, macs } = machine
    // A MAC that has only asked for an address may yet prove to be any machine's.
    const isByMac = byPort || !wasAsked(machine)
    const host = hostsOf(hosts, machine).at(0)
    for (const name of isByMac ? macs.slice(0, 1) : [host?.name, facts.sku]) {
      const named = name === undefined ? undefined : await this.resolve(name)
      const isAlone = named?.machines.length === 1 && named.machines[0]?.id === id
      if (isAlone && (isByMac || filingOf(named, hosts).pin === id)) return named
    }
    return { key: id, kind: 'id', host, machines: [machine] }
  }

  /** The others that have this machine's serial or UUID. */
  async lookAlikes({ id, facts }: Machine): Promise<Machine[]> {
    const keys = serialKeys(facts, facts.uuid === undefined ? [] : [nameKey(facts.uuid)])
    const found = keys.length > 0 ? await this.store.machinesNamed(keys, MOST_LOOK_ALIKES + 1) : []
    return found.length > MOST_LOOK_ALIKES ? [] : found.filter((other) => other.id !== id)
  }

  /** A machine as this boot shows it, or else as its last did. */
  async claimant(machine: Machine, observation?: Observation): Promise<Claimant> {
    const others = (await this.lookAlikes(machine)).filter((other) => resembles(machine, other))
    return claimantOf(
      machine,
      this.site().hosts,
      observation,
      others.map(({ id }) => id),
    )
  }
}
