import { OneAtATime } from '../base/one-at-a-time.js'
import { MINUTE, type Clock } from '../base/time.js'
import type { Boots } from '../boot/boots.js'
import { liveJob, type Callers } from '../boot/callers.js'
import type { BootPlan, BootRequest } from '../boot/decide.js'
import { describeJob, isActive } from '../jobs/job-states.js'
import { NO_TOKEN } from '../jobs/tokens.js'
import { withSku } from '../machines/facts.js'
import { claimantOf, isFromItsPort } from '../machines/identity/claims.js'
import { bootQueue, queueKeys } from '../machines/identity/queue.js'
import type { Machines } from '../machines/machines.js'
import type { CurrentSite } from '../site/site.js'
import type { Boot, Job, Machine, SwitchRun } from '../store/records.js'
import type { Store } from '../store/store.js'

/** What a switch gets in one run. */
export interface Run extends BootPlan {
  /** The image that it has been sent, and is not to install again. See `SwitchContext`. */
  readonly imaged: string | boolean
}

/** Where another server gives the leases, only time shows that a switch has begun again. */
const LONGEST_REPEAT = 10 * MINUTE

const ID_PREFIX = 'ztp-'

/** Release 0.1 kept a run in the machine's boot, which had no token until the run had begun. */
function upgraded(machine: Machine): Machine {
  const boot: (Boot & Partial<Pick<SwitchRun, 'steps'>>) | undefined = machine.boot
  if (!boot?.nonce?.startsWith(ID_PREFIX)) return machine
  const { run = { id: boot.nonce, at: boot.at, steps: boot.steps ?? [] } } = machine
  return { ...machine, run, boot: boot.token === NO_TOKEN ? undefined : boot }
}

function openRun({ run }: Machine): SwitchRun | undefined {
  return run?.steps.includes('ended') ? undefined : run
}

function imagedIn(run: SwitchRun | undefined): Run['imaged'] {
  return run?.steps.includes('imaged') ? (run.image ?? true) : false
}

/** Made from what is stored, so that appliances which answer the same switch at once agree on it. */
function nextId({ run, boot }: Machine): string {
  const id = `${ID_PREFIX}${(run ?? boot)?.at ?? 0}`
  // An id is a nonce, which takes a job only once, and two runs can begin at the same time by the clock.
  return run?.id.startsWith(id) ? `${run.id}+` : id
}

export interface RunsOptions {
  readonly store: Store
  readonly site: CurrentSite
  readonly machines: Machines
  readonly callers: Pick<Callers, 'byToken'>
  readonly boots: Pick<Boots, 'begin' | 'planFor' | 'noteDoubts'>
  readonly clock: Clock
}

/** Sees to it that all the downloads of one provisioning share one job. */
export class SwitchRuns {
  private readonly perMachine = new OneAtATime()

  constructor(private readonly deps: RunsOptions) {}

  /** The run that the switch last began, unless its job has failed or been withdrawn. */
  async last(seen: Machine): Promise<Run | undefined> {
    const machine = upgraded(seen)
    const { boot, run } = machine
    const caller = boot && run && (await this.deps.callers.byToken(boot.token))
    if (!caller?.boot || (caller.job && !(liveJob(caller) && isFromItsPort(caller.job, machine))))
      return undefined
    return {
      caller: { ...caller, machine, boot: caller.boot },
      reason: caller.job ? describeJob(caller.job) : 'as before',
      notices: [],
      waiting: [],
      imaged: imagedIn(run),
    }
  }

  /** The run that a request for the first file would be part of. Changes nothing. */
  async peek(machine: Machine, afresh: boolean = false): Promise<Run> {
    return (await this.choose(upgraded(machine), afresh)).run
  }

  /** As `peek`, but takes the job if the run is a new one. */
  begin(seen: Machine): Promise<Run> {
    return this.locked(seen, async (machine) => {
      const { machines, boots, clock } = this.deps
      const { run, id } = await this.choose(machine, false)
      if (id === undefined) return run
      const [mac] = machine.macs
      const named = await machines.observe({ mac, facts: withSku(machine.facts, mac) })
      const asked = { ...requestOf(machine), nonce: id }
      const plan = await boots.begin(named, asked, {
        id,
        at: clock(),
        steps: run.imaged ? ['imaged'] : [],
        ...(typeof run.imaged === 'string' && { image: run.imaged }),
      })
      return { ...plan, imaged: run.imaged }
    })
  }

  /** The switch has asked for an address from scratch. */
  async restarted(seen: Machine): Promise<void> {
    if (!openRun(upgraded(seen))) return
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

  /** The switch has all that this run had for it, and its next request begins another. */
  ended(seen: Machine): Promise<void> {
    return this.locked(seen, (machine) => this.add(machine, 'ended'))
  }

  /** An installer has the image that is all of its job. */
  installing(seen: Machine): Promise<void> {
    return this.change(seen, (run) => ({ ...run, at: this.deps.clock(), installing: true }))
  }

  /** The system that an installer was sent has started. */
  installed(seen: Machine): Promise<void> {
    return this.change(seen, (run) => ({
      ...run,
      installing: undefined,
      steps: [...new Set([...run.steps, 'configured' as const])],
    }))
  }

  /** Something went wrong after the image had gone out, so it does not count as installed. */
  async notImaged(seen: Machine): Promise<void> {
    if (!imagedIn(seen.run)) return
    await this.change(seen, (run) => ({
      ...run,
      image: undefined,
      steps: run.steps.filter((step) => step !== 'imaged'),
    }))
  }

  /** An installer takes no job, so there may be no run yet. The next one then inherits this. */
  imaged(seen: Machine, image: string | undefined): Promise<void> {
    return this.locked(seen, (machine) => {
      const open = openRun(machine)
      const run: SwitchRun = { id: nextId(machine), at: this.deps.clock(), ...open, steps: ['imaged'], image }
      return this.deps.machines.update(machine, { run, boot: open && machine.boot })
    })
  }

  /** With an `id` if the run has yet to be begun. */
  private async choose(machine: Machine, afresh: boolean): Promise<{ run: Run; id?: string }> {
    const { boots, clock } = this.deps
    const { steps = [], at = 0 }: Partial<SwitchRun> = machine.run ?? {}
    const last = await this.last(machine)
    const job = last?.caller.job
    const hasMovedOn = afresh || clock() - at > LONGEST_REPEAT
    const isOver = steps.includes('ended') || (hasMovedOn && (await this.isSpent(machine, job)))
    if (last && job && !isOver) return { run: last }

    // With no job at stake, an edit or a new job counts at once.
    const plan = await boots.planFor(machine, requestOf(machine))
    if (last && !isOver && !plan.caller.job && plan.caller.boot.selected === last.caller.boot.selected)
      return { run: { ...last, reason: plan.reason } }
    const imaged = !machine.boot && imagedIn(machine.run)
    // An open run whose token leads nowhere may be one that another appliance is just starting.
    const pending = last ? undefined : openRun(machine)?.id
    return { run: { ...plan, imaged }, id: pending ?? nextId(machine) }
  }

  /** Whether a switch that asks for an address now is starting anew, and not carrying on. */
  private async isSpent(machine: Machine, job: Job | undefined): Promise<boolean> {
    const steps = machine.run?.steps ?? []
    if (steps.includes('configured') || (job && !isActive(job))) return true
    if (steps.includes('imaged')) return false
    if (job?.state !== 'started') return true
    // This job has left the queue, so it is kept until its configuration has gone out, or someone queues another.
    const { store, site, clock } = this.deps
    // An installation that fails is back within minutes.
    if (machine.run?.installing && clock() - machine.run.at > LONGEST_REPEAT) return true
    const who = claimantOf(machine, site().hosts)
    const { own } = bootQueue(await store.jobs('open', queueKeys(who)), who, site().hosts)
    return own.some(({ queuedAt }) => queuedAt > (job.startedAt ?? 0))
  }

  private change(seen: Machine, change: (run: SwitchRun) => SwitchRun): Promise<void> {
    return this.locked(seen, async (machine) => {
      if (machine.run) await this.deps.machines.update(machine, { run: change(machine.run) })
    })
  }

  private async add(machine: Machine, step: SwitchRun['steps'][number]): Promise<void> {
    const { run } = machine
    if (run && !run.steps.includes(step))
      await this.deps.machines.update(machine, { run: { ...run, steps: [...run.steps, step] } })
  }

  private locked<T>(seen: Machine, task: (current: Machine) => Promise<T>): Promise<T> {
    return this.perMachine.run(seen.id, async () => {
      const current = (await this.deps.store.machine(seen.id)) ?? seen
      // The port that is asking stays first, whichever has been seen since.
      return task(upgraded({ ...current, macs: [...new Set([...seen.macs.slice(0, 1), ...current.macs])] }))
    })
  }
}

/** With no address, so that `params.ip` is the switch's lease wherever the request came from. */
function requestOf({ macs, facts }: Machine): BootRequest {
  return { observation: { mac: macs[0], facts }, ip: undefined, request: {} }
}
