import { OneAtATime } from '../base/one-at-a-time.js'
import { MINUTE } from '../base/time.js'
import type { BootPlan, BootRequest } from '../boot/boots.js'
import { describeJob, inQueueOrder, isActive } from '../jobs/job-states.js'
import { NO_TOKEN } from '../jobs/tokens.js'
import { liveJob } from '../boot/callers.js'
import type { Boot, Job, Machine, SwitchStep } from '../store/records.js'
import type { Core } from '../app/core.js'

/** One provisioning of a switch, from its first file to its configuration, over any number of restarts. */
export interface Run extends BootPlan {
  /** It has been sent its image, and is not to install it again. */
  readonly imaged: boolean
}

/** Where another server gives the leases, only time shows that a switch has begun again. */
const LONGEST_REPEAT = 10 * MINUTE

const NONCE_PREFIX = 'ztp-'

/** How far its last run has come. Undefined if its last boot was not a run. */
function stepsOf({ boot }: Machine): readonly SwitchStep[] | undefined {
  return boot?.nonce?.startsWith(NONCE_PREFIX) ? (boot.steps ?? []) : undefined
}

function isOpen(machine: Machine): boolean {
  return stepsOf(machine)?.includes('ended') === false
}

/** Made from what is stored, so that appliances which answer the same switch at once agree on it. */
function nextNonce({ boot }: Machine): string {
  return `${NONCE_PREFIX}${boot?.at ?? 0}`
}

export type RunsOptions = Pick<Core, 'store' | 'machines' | 'callers' | 'boots' | 'clock'>

/** Sees to it that all the downloads of one provisioning share one queue entry. */
export class SwitchRuns {
  private readonly perMachine = new OneAtATime()

  constructor(private readonly deps: RunsOptions) {}

  /** The run that the switch last began, unless its job has failed or been withdrawn. */
  async last(machine: Machine): Promise<Run | undefined> {
    const { boot } = machine
    const steps = stepsOf(machine)
    const caller = boot && steps && (await this.deps.callers.byToken(boot.token))
    if (!caller?.boot || (caller.job && !liveJob(caller))) return undefined
    return {
      caller: { ...caller, machine, boot: caller.boot },
      reason: caller.job ? describeJob(caller.job) : 'as before',
      notices: [],
      imaged: steps?.includes('imaged') ?? false,
    }
  }

  /** The run that a request for the first file would be part of. Changes nothing. */
  async peek(machine: Machine, afresh: boolean = false): Promise<Run> {
    return (await this.choose(machine, afresh)).run
  }

  /** As `peek`, but takes the job if the run is a new one. */
  begin(seen: Machine): Promise<Run> {
    return this.locked(seen, async (machine) => {
      const { run, nonce } = await this.choose(machine, false)
      if (nonce === undefined) return run
      const plan = await this.deps.boots.start({ ...requestOf(machine), nonce, preview: false })
      if (run.imaged) await this.record(machine, plan.caller.boot, ['imaged'])
      return { ...plan, imaged: run.imaged }
    })
  }

  /** The switch has asked for an address from scratch. */
  async restarted(seen: Machine): Promise<void> {
    if (!isOpen(seen)) return
    await this.locked(seen, async (machine) => {
      const job = machine.boot && (await this.deps.callers.byToken(machine.boot.token))?.job
      if (await this.isSpent(machine, job)) await this.add(machine, 'ended')
    })
  }

  configured(seen: Machine, { token }: Boot): Promise<void> {
    return this.locked(seen, async (machine) => {
      if (machine.boot?.token === token) await this.add(machine, 'configured')
    })
  }

  /** An installer takes no job, so there may be no run yet. The next one then inherits this. */
  imaged(seen: Machine): Promise<void> {
    return this.locked(seen, async (machine) => {
      const marker = { token: NO_TOKEN, nonce: nextNonce(machine), at: this.deps.clock(), request: {} }
      await this.record(machine, isOpen(machine) && machine.boot ? machine.boot : marker, ['imaged'])
    })
  }

  /** With a `nonce` if the run has yet to be started. */
  private async choose(machine: Machine, afresh: boolean): Promise<{ run: Run; nonce?: string }> {
    const { boots, clock } = this.deps
    const steps = stepsOf(machine) ?? []
    const last = await this.last(machine)
    const job = last?.caller.job
    const hasMovedOn = afresh || clock() - (machine.boot?.at ?? 0) > LONGEST_REPEAT
    const isOver = steps.includes('ended') || (hasMovedOn && (await this.isSpent(machine, job)))
    if (last && job && !isOver) return { run: last }

    // With no job at stake, an edit or a new queue entry counts at once.
    const plan = await boots.preview(machine, requestOf(machine))
    if (last && !isOver && !plan.caller.job && plan.caller.boot.selected === last.caller.boot.selected)
      return { run: { ...last, reason: plan.reason } }
    const imaged = machine.boot?.token === NO_TOKEN && steps.includes('imaged')
    // An open run whose token leads nowhere may be one that another appliance is just starting.
    const pending = isOpen(machine) && !last ? machine.boot?.nonce : undefined
    return { run: { ...plan, imaged }, nonce: pending ?? nextNonce(machine) }
  }

  /** Whether a switch that asks for an address now is starting anew, and not carrying on. */
  private async isSpent(machine: Machine, job: Job | undefined): Promise<boolean> {
    const steps = stepsOf(machine) ?? []
    if (steps.includes('configured') || (job && !isActive(job))) return true
    if (steps.includes('imaged')) return false
    if (job?.state !== 'started') return true
    // This job has left the queue, so it is kept until its configuration has gone out, or someone queues another.
    const { store, machines } = this.deps
    const open = await store.jobs('open', machines.queueKeys(machine, await machines.hostOf(machine)))
    return inQueueOrder(open, machine.id).some(({ queuedAt }) => queuedAt > (job.startedAt ?? 0))
  }

  private async add(machine: Machine, step: SwitchStep): Promise<void> {
    const steps = stepsOf(machine)
    if (machine.boot && steps && !steps.includes(step))
      await this.record(machine, machine.boot, [...steps, step])
  }

  private record(machine: Machine, boot: Boot, steps: readonly SwitchStep[]): Promise<void> {
    const stored: Boot = { ...boot, steps }
    return this.deps.machines.setBoot(machine, stored)
  }

  private locked<T>(seen: Machine, task: (current: Machine) => Promise<T>): Promise<T> {
    return this.perMachine.run(seen.id, async () => task((await this.deps.store.machine(seen.id)) ?? seen))
  }
}

/** With no address, so that `params.ip` is the switch's lease wherever the request came from. */
function requestOf({ macs, facts }: Machine): Omit<BootRequest, 'preview'> {
  return { mac: macs[0], ip: undefined, facts, request: {} }
}
