import type { Clock } from '../base/time.js'
import type { EventData } from '../events/event.js'
import type { EventLog } from '../events/event-log.js'
import { formatIpv4, isLoopback, type Ipv4 } from '../net/ipv4.js'
import type { Mac } from '../net/mac.js'
import { nameKey } from '../net/machine-name.js'
import { hostKeys, type Host } from '../site/hosts.js'
import type { CurrentSite } from '../site/site.js'
import { isHeld, type Machine, type QueueKeys } from '../store/records.js'
import type { Store } from '../store/store.js'
import { assign, findHost, type Assignment } from './assignment.js'
import type { Observation } from './facts.js'
import { observationKeys, recognise } from './recognise.js'

/** What a name that someone typed stands for. */
export interface Named {
  readonly key: string
  readonly host: Host | undefined
  /** More than one if they share the name. */
  readonly machines: readonly Machine[]
  readonly queue: QueueKeys
}

/** Every device that has been seen, and the names that lead to it. */
export class Machines {
  constructor(
    private readonly store: Store,
    private readonly site: CurrentSite,
    private readonly eventLog: EventLog,
    private readonly clock: Clock,
  ) {}

  /** Records an observation and returns the machine that it is. */
  async observe(observation: Observation): Promise<Machine> {
    const now = this.clock()
    const { machine, isNew, twins } = await this.store.changeMachines(observationKeys(observation), (named) =>
      recognise(named, observation, now),
    )
    if (isNew) this.eventLog.announce(machine)
    if (observation.facts.sku !== undefined && twins.length > 0) {
      const others = twins.map((twin) => twin.macs[0] ?? twin.id)
      this.eventLog.record(machine, { type: 'shared-serial', mac: machine.macs[0] ?? machine.id, others })
    }
    return machine
  }

  /** The machine that an observation would be, recording nothing. */
  async peek(observation: Observation): Promise<Machine> {
    return recognise(await this.store.machinesNamed(observationKeys(observation)), observation, this.clock())
      .machine
  }

  async update(machine: Machine, fields: Pick<Machine, 'boot' | 'run'>): Promise<void> {
    await this.store.changeMachines([...machine.macs, ...machine.keys].slice(0, 1), (named) => ({
      put: named.filter(({ id }) => id === machine.id).map((current) => ({ ...current, ...fields })),
    }))
  }

  /** The MAC that we have leased this address to. */
  async leaseholder(ip: Ipv4): Promise<Mac | undefined> {
    const lease = await this.store.leaseAt(ip)
    return lease && isHeld(lease, this.clock()) ? lease.mac : undefined
  }

  /** Who is at an address: by our lease, or else by who last booted from it. */
  async at(ip: Ipv4): Promise<Machine | undefined> {
    const mac = await this.leaseholder(ip)
    if (mac) return (await this.store.machinesNamed([mac])).find(({ macs }) => macs.includes(mac))
    // Everything on this host shares its loopback address.
    return isLoopback(ip) ? undefined : this.store.machineAt(ip)
  }

  /** Records an event of whoever is at an address. Never fails, because the answer has been sent already. */
  recordAt(ip: Ipv4, event: EventData): void {
    void this.at(ip)
      .catch(() => undefined)
      .then((machine) => this.eventLog.record(machine ?? formatIpv4(ip), event))
  }

  async assignmentOf(machine: Machine): Promise<Assignment> {
    return assign(this.site(), machine, await this.hostOf(machine))
  }

  queueKeys(machine: Machine, host: Host | undefined): QueueKeys {
    return { keys: [...machine.macs, ...machine.keys, ...(host ? hostKeys(host) : [])], machine: machine.id }
  }

  async resolve(name: string): Promise<Named> {
    const key = nameKey(name)
    const listed = this.site().hosts.named(key)
    let machines = await this.store.machinesNamed([key])
    if (machines.length === 0 && listed) {
      const found = await this.store.machinesNamed(hostKeys(listed))
      const hosts = await Promise.all(found.map((machine) => this.hostOf(machine)))
      machines = found.filter((_, index) => hosts[index] === listed)
    }
    const byId =
      machines.length === 0 && /^m[0-9a-f]{12}$/.test(key) ? await this.store.machine(key) : undefined
    if (byId) machines = [byId]

    const [only] = machines
    if (!only || machines.length > 1)
      return { key, host: listed, machines, queue: { keys: listed && !only ? hostKeys(listed) : [key] } }
    const host = await this.hostOf(only)
    return { key, host, machines, queue: this.queueKeys(only, host) }
  }

  async hostOf(machine: Machine): Promise<Host | undefined> {
    const host = findHost(this.site(), machine)
    if (!host || host.mac.length === 0 || host.mac.some((mac) => machine.macs.includes(mac))) return host
    // Only the serial matches. If the host's MAC belongs to another machine, this one merely shares it.
    const owners = await this.store.machinesNamed(host.mac)
    return owners.some((owner) => owner.keys.length > 0) ? undefined : host
  }
}
