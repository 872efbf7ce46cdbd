import { isOpen, SYSLOG, type Job, type Machine, type MachineEvent } from '../records.js'
import { RECENT_EVENTS, RETENTION_SLACK, type Retention } from '../store.js'
import type { Key } from '../table.js'
import { ALL_SYSLOG, pinKey, syslogKey, type Tables } from '../tables.js'

/** Keeps the embedded store within its retention limits. */
export class Pruner {
  private newestEvent = 0
  private oldestEvent = Infinity
  /** No event before this is of an anonymous machine. */
  private oldestAnonymous = 0
  private jobsUntilCheck = 0
  private checkMachinesAt = 0

  constructor(
    private readonly data: Tables,
    private readonly limits: Retention,
  ) {
    this.recount()
  }

  /** After the tables have been replaced. Events' numbers do not go back, since followers go by them. */
  recount(): void {
    this.checkMachinesAt = Math.min(this.limits.anonymousMachines, this.limits.namedMachines)
    this.oldestEvent = Infinity
    for (const { seq } of this.data.events.values()) {
      this.newestEvent = Math.max(this.newestEvent, seq)
      this.oldestEvent = Math.min(this.oldestEvent, seq)
    }
    if (this.oldestEvent === Infinity) this.oldestEvent = 1
    this.oldestAnonymous = this.oldestEvent
  }

  nextEvent(): number {
    return ++this.newestEvent
  }

  pruneEvents({ machine, kind }: MachineEvent): void {
    const { data, limits } = this
    const { events, eventsByMachine } = data
    const syslog = (): readonly Key[] => eventsByMachine.keys(ALL_SYSLOG)
    if (kind === SYSLOG) {
      this.keepNewest(syslogKey(machine), limits.syslogPerMachine)
      while (syslog().length > limits.syslog) events.delete(syslog()[0] as Key)
      return
    }
    this.keepNewest(machine, limits.eventsPerMachine)
    const most = limits.events + syslog().length
    const recent = this.newestEvent - Math.ceil(limits.events * RECENT_EVENTS)
    for (; events.size > most && this.oldestAnonymous <= recent; this.oldestAnonymous++) {
      const event = events.get(this.oldestAnonymous)
      if (event && event.kind !== SYSLOG && !data.machines.get(event.machine)?.keys.length)
        events.delete(event.seq)
    }
    for (; events.size > most && this.oldestEvent < this.newestEvent; this.oldestEvent++) {
      const oldest = events.get(this.oldestEvent)
      if (oldest && oldest.kind !== SYSLOG) events.delete(oldest.seq)
    }
  }

  pruneJobs(changed: readonly Job[]): void {
    this.jobsUntilCheck -= changed.filter((job) => !isOpen(job)).length
    if (this.jobsUntilCheck >= 0) return
    this.jobsUntilCheck = Math.floor(this.limits.endedJobs * RETENTION_SLACK)
    if (this.data.jobs.size <= this.limits.endedJobs) return
    const ended = this.data.jobs.all().filter((job) => !isOpen(job))
    ended.sort((a, b) => (b.endedAt ?? 0) - (a.endedAt ?? 0) || b.id - a.id)
    for (const job of ended.slice(this.limits.endedJobs)) this.data.jobs.delete(job.id)
  }

  pruneMachines(): void {
    const { machines } = this.data
    if (machines.size <= this.checkMachinesAt) return
    const all = machines.all()
    const hadAddress = (machine: Machine): number => Number(machine.ip !== undefined)
    const anonymous = all.filter((machine) => machine.keys.length === 0)
    anonymous.sort((a, b) => hadAddress(b) - hadAddress(a) || b.lastSeen - a.lastSeen)
    const surplus = all.filter((machine) => machine.keys.length > 0).slice(this.limits.namedMachines)
    const idle = surplus.filter(({ id }) => this.data.openJobs.keys(pinKey(id)).length === 0)
    for (const machine of [...anonymous.slice(this.limits.anonymousMachines), ...idle])
      this.dropMachine(machine.id)
    this.checkMachinesAt = machines.size + Math.floor(this.limits.anonymousMachines * RETENTION_SLACK)
  }

  dropMachine(id: string): void {
    for (const { seq } of this.data.eventsOf(id)) this.data.events.delete(seq)
    this.data.machines.delete(id)
  }

  private keepNewest(filedUnder: string, most: number): void {
    const { events, eventsByMachine } = this.data
    for (let own; (own = eventsByMachine.keys(filedUnder) as readonly number[]).length > most;)
      events.delete(Math.min(...own))
  }
}
