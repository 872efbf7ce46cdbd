import {
  isOpen,
  otherNames,
  SYSLOG,
  type Job,
  type Lease,
  type Machine,
  type MachineEvent,
  type QueueKeys,
} from './records.js'
import { Table, type Key } from './table.js'

interface Counter {
  readonly name: string
  readonly value: number
}

/** Pins share an index with names, under a prefix that no name can have: names are trimmed. */
export function pinKey(machine: string): string {
  return ` ${machine}`
}

/** Log lines are filed apart from a machine's other events, and all together under `ALL_SYSLOG`. */
export function syslogKey(machine: string): string {
  return ` ${machine}`
}

export const ALL_SYSLOG = 0

function jobKeys({ key, pin }: Job): Key[] {
  return pin === undefined ? [key] : [key, pinKey(pin)]
}

/** The embedded store's data, which is what lowdb holds. */
export class Tables {
  readonly counters = new Table<Counter>((counter) => counter.name)
  readonly leases = new Table<Lease>((lease) => lease.ip)
  readonly machines = new Table<Machine>((machine) => machine.id)
  readonly jobs = new Table<Job>((job) => job.id)
  readonly events = new Table<MachineEvent>((event) => event.seq)

  readonly leasesByMac = this.leases.index((lease) => [lease.mac])
  readonly machinesByName = this.machines.index(({ macs, keys }) =>
    keys.length === 0 ? macs : [...macs, ...keys],
  )
  readonly machinesByIp = this.machines.index((machine) => (machine.ip === undefined ? [] : [machine.ip]))
  readonly openJobs = this.jobs.index((job) => (isOpen(job) ? [...jobKeys(job), ...otherNames(job)] : []))
  readonly endedJobs = this.jobs.index((job) => (isOpen(job) ? [] : jobKeys(job)))
  readonly eventsByMachine = this.events.index(({ machine, kind }) =>
    kind === SYSLOG ? [syslogKey(machine), ALL_SYSLOG] : [machine],
  )

  /** By MAC, key or id. */
  machinesNamed(keys: readonly string[], most?: number): Machine[] {
    const found = this.machinesByName.find(keys, most)
    for (const key of keys) {
      // No id has a colon, which spares every DHCP request a look-up.
      const machine = key.includes(':') ? undefined : this.machines.get(key)
      if (machine && !found.includes(machine)) found.push(machine)
    }
    return found
  }

  eventsOf(machine: string): MachineEvent[] {
    return this.eventsByMachine.find([machine, syslogKey(machine)]).sort((a, b) => a.seq - b.seq)
  }

  /** In order of arrival. */
  jobsOf(which: 'open' | 'ended', { keys, machine = [] }: QueueKeys): Job[] {
    const index = which === 'open' ? this.openJobs : this.endedJobs
    return index.find([...keys, ...[machine].flat().map(pinKey)]).sort((a, b) => a.id - b.id)
  }

  /** By the names that they have on disk. */
  named(): Map<string, Table<unknown>> {
    const { counters, leases, machines, jobs, events } = this
    return new Map(Object.entries({ counters, leases, machines, jobs, events }) as [string, Table<unknown>][])
  }
}
