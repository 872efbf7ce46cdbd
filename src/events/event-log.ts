import { messageOf } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import { withStrings } from '../base/params.js'
import { oneLine } from '../base/text.js'
import type { Clock } from '../base/time.js'
import type { Job, Machine } from '../store/records.js'
import type { Store } from '../store/store.js'
import type { EventData, WordedEvent } from './event.js'
import { worded } from './sentences.js'

/** `machine` is undefined when we do not know whom it happened to. */
export type Listener = (event: WordedEvent, machine: Machine | undefined, job: Job | undefined) => void

const LONGEST_MESSAGE = 2000

/** Passes each event to the log, to the machine's history, and to listeners. */
export class EventLog {
  private readonly listeners = new Set<Listener>()

  constructor(
    private readonly store: Pick<Store, 'addEvent'>,
    /** What people call a machine. */
    readonly nameOf: (machine: Machine) => string,
    private readonly log: Logger,
    private readonly clock: Clock,
  ) {}

  /** `who` is a machine, or the name or address of one that has no record. `job` is for listeners. */
  record(who: Machine | string, given: EventData, job?: Job): void {
    const event = worded(given)
    const { kind, level } = event
    const machine = typeof who === 'string' ? undefined : who
    const message = clip(event.message)
    const data = message === event.message ? given : withStrings(given, clip)
    this.log[level ?? 'info'](
      { machine: typeof who === 'string' ? who : this.nameOf(who), event: kind },
      message,
    )
    if (machine)
      this.store
        .addEvent({ at: this.clock(), machine: machine.id, kind, message, level, data })
        .catch(this.dropped)
    this.notify(event, machine, job)
  }

  /** A machine's first packet is an event of its own already, so only listeners hear of this. */
  announce(machine: Machine): void {
    this.notify(FIRST_SEEN, machine, undefined)
  }

  listen(listener: Listener): () => void {
    this.listeners.add(listener)
    return () => this.listeners.delete(listener)
  }

  /** A listener's fault must not cost a machine its boot. */
  private notify(event: WordedEvent, machine: Machine | undefined, job: Job | undefined): void {
    for (const listener of this.listeners) {
      try {
        listener(event, machine, job)
      } catch (error) {
        this.log.error({}, `A listener failed on a ${event.kind} event: ${messageOf(error)}`)
      }
    }
  }

  private readonly dropped = (error: unknown): void => {
    this.log.debug({}, `An event was not added to the history: ${messageOf(error)}`)
  }
}

const FIRST_SEEN = worded({ type: 'new' })

function clip(text: string): string {
  return oneLine(text.slice(0, LONGEST_MESSAGE))
}
