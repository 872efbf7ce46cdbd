import { messageOf } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import { oneLine } from '../base/text.js'
import type { Clock } from '../base/time.js'
import type { CurrentSite } from '../site/site.js'
import type { Job, Machine, MachineEvent } from '../store/records.js'
import type { Store } from '../store/store.js'
import { findHost } from '../machines/assignment.js'

export const EVENT_KINDS = [
  'new',
  'note',
  'offer',
  'lease',
  'release',
  'refusal',
  'loader',
  'script',
  'menu',
  'cell',
  'download',
  'error',
  'queued',
  'started',
  'done',
  'failed',
  'queue',
  'stall',
  'power',
  'off',
  'syslog',
] as const

export type EventKind = (typeof EVENT_KINDS)[number]

export interface Happening {
  readonly kind: EventKind
  readonly message: string
  readonly level?: 'warn' | 'error' | undefined
  /** For listeners; not stored. */
  readonly job?: Job | undefined
}

/** `machine` is undefined when we do not know whom it happened to. */
export type Listener = (happening: Happening, machine: Machine | undefined) => void

const LONGEST_MESSAGE = 2000

/** The one place where what happens is told: to the log, to the machine's history, and to listeners. */
export class EventLog {
  private readonly listeners = new Set<Listener>()

  constructor(
    private readonly store: Store,
    private readonly site: CurrentSite,
    private readonly log: Logger,
    private readonly clock: Clock,
  ) {}

  /** What people call a machine. */
  nameOf(machine: Machine): string {
    return findHost(this.site(), machine)?.name ?? machine.facts.sku ?? machine.macs[0] ?? machine.id
  }

  /** `who` is a machine, or the name or address of one that has no record. */
  record(who: Machine | string, happening: Happening): void {
    const { kind, level } = happening
    const machine = typeof who === 'string' ? undefined : who
    const message = oneLine(happening.message.slice(0, LONGEST_MESSAGE))
    this.log[level ?? 'info'](
      { machine: typeof who === 'string' ? who : this.nameOf(who), event: kind },
      message,
    )
    if (machine) {
      const event: Omit<MachineEvent, 'seq'> = { at: this.clock(), machine: machine.id, kind, message, level }
      this.store.addEvent(event).catch(this.dropped)
    }
    this.notify(happening, machine)
  }

  /** A machine's first packet is an event of its own already, so only listeners hear of this. */
  announce(machine: Machine): void {
    this.notify({ kind: 'new', message: 'First seen' }, machine)
  }

  listen(listener: Listener): () => void {
    this.listeners.add(listener)
    return () => this.listeners.delete(listener)
  }

  /** A listener's fault must not cost a machine its boot. */
  private notify(happening: Happening, machine: Machine | undefined): void {
    for (const listener of this.listeners) {
      try {
        listener(happening, machine)
      } catch (error) {
        this.log.error({}, `A listener failed on a ${happening.kind} event: ${messageOf(error)}`)
      }
    }
  }

  private readonly dropped = (error: unknown): void => {
    this.log.debug({}, `An event was not added to the history: ${messageOf(error)}`)
  }
}
