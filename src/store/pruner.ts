import { isOpen, type Job, type Machine } from './records.js'
import type { Retention } from './store.js'
import type { Tables } from './tables.js'

/** Checks that scan a table run once per this share of the limit, which keeps their average cost flat. */
const SLACK = 0.02

/** Keeps the embedded store within its retention limits. */
export class Pruner {
  private newestEvent = 0
  private oldestEvent = Infinity
  private jobsUntilCheck = 0
  private checkMachinesAt: number

  constructor(
    private readonly data: Tables,
    private readonly limits: Retention,
  ) {
    this.checkMachinesAt = limits.anonymousMachines
    for (const { seq } of data.events.rows.values()) {
      this.newestEvent = Math.max(this.newestEvent, seq)
      this.oldestEvent = Math.min(this.oldestEvent, seq)
    }
    if (this.oldestEvent === Infinity) this.oldestEvent = 1
  }

  nextEvent(): number {
    return ++this.newestEvent
  }

  pruneEvents(machine: string): void {
    const { events, eventsByMachine } = this.data
    const own = eventsByMachine.keys(machine) as readonly number[]
    while (own.length > this.limits.eventsPerMachine) events.delete(Math.min(...own))
    for (; events.rows.size > this.limits.events && this.oldestEvent < this.newestEvent; this.oldestEvent++) {
      if (events.rows.has(this.oldestEvent)) events.delete(this.oldestEvent)
    }
  }

  pruneJobs(changed: readonly Job[]): void {
    this.jobsUntilCheck -= changed.filter((job) => !isOpen(job)).length
    if (this.jobsUntilCheck >= 0) return
    this.jobsUntilCheck = Math.floor(this.limits.endedJobs * SLACK)
    if (this.data.jobs.rows.size <= this.limits.endedJobs) return
    const ended = this.data.jobs.all().filter((job) => !isOpen(job))
    ended.sort((a, b) => (b.endedAt ?? 0) - (a.endedAt ?? 0) || b.id - a.id)
    for (const job of ended.slice(this.limits.endedJobs)) this.data.jobs.delete(job.id)
  }

  pruneMachines(): void {
    const { machines } = this.data
    if (machines.rows.size <= this.checkMachinesAt) return
    const anonymous = machines.all().filter((machine: Machine) => machine.keys.length === 0)
    anonymous.sort((a, b) => b.lastSeen - a.lastSeen)
    for (const machine of anonymous.slice(this.limits.anonymousMachines)) this.dropMachine(machine.id)
    this.checkMachinesAt = machines.rows.size + Math.floor(this.limits.anonymousMachines * SLACK)
  }

  dropMachine(id: string): void {
    for (const { seq } of this.data.eventsByMachine.find([id])) this.data.events.delete(seq)
    this.data.machines.delete(id)
  }
}
