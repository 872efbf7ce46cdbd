import { OneAtATime } from '../base/one-at-a-time.js'
import { MINUTE } from '../base/time.js'
import type { BootPlan, BootRequest } from '../boot/boots.js'
import { describeJob, inQueueOrder, isActive } from '../boot/job-states.js'
import { NO_TOKEN } from '../boot/tokens.js'
import { liveJob } from '../boot/visits.js'
import type { Boot, Job, Machine } from '../store/records.js'
import type { Core } from './core.js'

/**
 * How far a run has come: an image has gone out, the configuration has gone out, and the switch has
 * since begun again. They are stored in the boot's nonce, as `ztp:<id>:<step>:…`.
 */
type Step = 'imaged' | 'configured' | 'ended'

interface Progress {
  readonly id: string
  readonly steps: readonly string[]
}

/** One provisioning of a switch, from its first file to its configuration, over any number of restarts. */
export interface Run extends BootPlan {
  /** It has been sent its image, and is not to install it again. */
  readonly imaged: boolean
}

/** Where another server gives the leases, only time shows that a switch has begun again. */
const LONGEST_REPEAT = 10 * MINUTE

function progressOf(boot: Boot | undefined): Progress | undefined {
  const [kind, id = '', ...steps] = boot?.nonce?.split(':') ?? []
  return kind === 'ztp' ? { id, steps } : undefined
}

function nonceOf({ id, steps }: Progress): string {
  return ['ztp', id, ...steps].join(':')
}

export type RunsOptions = Pick<Core, 'store' | 'machines' | 'visits' | 'boots' | 'clock'>

/** Sees to it that all the downloads of one provisioning share one queue entry. */
export class SwitchRuns {
  private readonly perMachine = new OneAtATime()

  constructor(private readonly deps: RunsOptions) {}

  /** The run that the switch last began, unless its job has failed or been withdrawn. */
  async last(machine: Machine): Promise<Run | undefined> {
    const { boot } = machine
    const progress = progressOf(boot)
    const visit = boot && progress && (await this.deps.visits.byToken(boot.token))
    if (!visit?.boot || (visit.job && !liveJob(visit))) return undefined
    return {
      visit: { ...visit, machine, boot: visit.boot },
      reason: visit.job ? describeJob(visit.job) : 'as before',
      notices: [],
      imaged: progress?.steps.includes('imaged') ?? false,
    }
  }

  /** The run that a request for the first file would be part of. Changes nothing. */
  async peek(machine: Machine, afresh: boolean = false): Promise<Run> {
    return (await this.choose(machine, afresh)).run
  }

  /** As `peek`, but takes the job if the run is a new one. */
  begin(seen: Machine): Promise<Run> {
    return this.locked(seen, async (machine) => {
      const { run, isNew } = await this.choose(machine, false)
      if (!isNew) return run
      const nonce = nonceOf({ id: String(machine.boot?.at ?? 0), steps: run.imaged ? ['imaged'] : [] })
      const plan = await this.deps.boots.start({ ...requestOf(machine), nonce, preview: false })
      return { ...plan, imaged: run.imaged }
    })
  }

  /** The switch has asked for an address from scratch. */
  async restarted(seen: Machine): Promise<void> {
    if (progressOf(seen.boot)?.steps.includes('ended') !== false) return
    await this.locked(seen, async (machine) => {
      const progress = progressOf(machine.boot)
      const job = machine.boot && (await this.deps.visits.byToken(machine.boot.token))?.job
      if (progress && (await this.isSpent(machine, progress, job))) await this.add(machine, 'ended')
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
      const { machines, clock } = this.deps
      const isOpen = progressOf(machine.boot)?.steps.includes('ended') === false
      const boot = isOpen && machine.boot ? machine.boot : { token: NO_TOKEN, at: clock(), request: {} }
      await machines.setBoot(machine, { ...boot, nonce: nonceOf({ id: String(boot.at), steps: ['imaged'] }) })
    })
  }

  private async choose(machine: Machine, afresh: boolean): Promise<{ run: Run; isNew: boolean }> {
    const { boots, clock } = this.deps
    const progress = progressOf(machine.boot) ?? { id: '', steps: [] }
    const last = await this.last(machine)
    const job = last?.visit.job
    const hasMovedOn = afresh || clock() - (machine.boot?.at ?? 0) > LONGEST_REPEAT
    const isOver =
      progress.steps.includes('ended') || (hasMovedOn && (await this.isSpent(machine, progress, job)))
    if (last && job && !isOver) return { run: last, isNew: false }

    // With no job at stake, an edit or a new queue entry counts at once.
    const plan = await boots.preview(machine, requestOf(machine))
    if (last && !isOver && !plan.visit.job && plan.visit.boot.selected === last.visit.boot.selected)
      return { run: { ...last, reason: plan.reason }, isNew: false }
    const imaged = machine.boot?.token === NO_TOKEN && progress.steps.includes('imaged')
    return { run: { ...plan, imaged }, isNew: true }
  }

  /** Whether a switch that asks for an address now is starting anew, and not carrying on. */
  private async isSpent(machine: Machine, { steps }: Progress, job: Job | undefined): Promise<boolean> {
    if (steps.includes('configured') || (job && !isActive(job))) return true
    if (steps.includes('imaged')) return false
    if (job?.state !== 'started') return true
    // This job has left the queue, so it is kept until its configuration has gone out, or someone queues another.
    const { store, machines } = this.deps
    const open = await store.jobs('open', machines.queueKeys(machine, await machines.hostOf(machine)))
    return inQueueOrder(open, machine.id).some(({ queuedAt }) => queuedAt > (job.startedAt ?? 0))
  }

  private async add(machine: Machine, step: Step): Promise<void> {
    const { boot } = machine
    const progress = progressOf(boot)
    if (!boot || !progress || progress.steps.includes(step)) return
    const nonce = nonceOf({ ...progress, steps: [...progress.steps, step] })
    await this.deps.machines.setBoot(machine, { ...boot, nonce })
  }

  private locked<T>(seen: Machine, task: (current: Machine) => Promise<T>): Promise<T> {
    return this.perMachine.run(seen.id, async () => task((await this.deps.store.machine(seen.id)) ?? seen))
  }
}

/** With no address, so that `params.ip` is the switch's lease wherever the request came from. */
function requestOf({ macs, facts }: Machine): Omit<BootRequest, 'preview'> {
  return { mac: macs[0], ip: undefined, facts, request: {} }
}
