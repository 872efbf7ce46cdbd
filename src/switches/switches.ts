import { messageOf, ZygoteError } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import { defined } from '../base/params.js'
import { deviceText } from '../base/text.js'
import { report } from '../boot/reports.js'
import type { EventLog } from '../events/event-log.js'
import { exhaustion, isActive } from '../jobs/job-states.js'
import type { Queues } from '../jobs/queues.js'
import type { Machine } from '../store/records.js'
import type { CellOptions } from './cell.js'
import { planFile, type Fetch, type FileAnswer, type SwitchFile } from './files.js'
import { identifyingScript, identifySwitch, parseTarget, type FileQuery, type Target } from './identity.js'
import { ztpOffer, type OfferQuery, type ZtpOffer } from './offer.js'
import { SwitchRuns, type Run, type RunsOptions } from './runs.js'

export interface SwitchesOptions extends RunsOptions, CellOptions {
  readonly queues: Pick<Queues, 'report' | 'late'>
  readonly eventLog: EventLog
  readonly log: Logger
}

/** `onSent` is to be called once the switch has all of it. It never rejects. */
export type ServedFile = SwitchFile & { readonly onSent?: () => Promise<void> }

/** Zero-touch provisioning. offer.ts and files.ts decide what a switch gets, and this writes what follows from it. */
export class Switches {
  private readonly runs: SwitchRuns

  constructor(private readonly deps: SwitchesOptions) {
    this.runs = new SwitchRuns(deps)
  }

  offer(query: OfferQuery): Promise<ZtpOffer> {
    return ztpOffer(this.deps, this.runs, query)
  }

  /** Writes what an offer calls for. */
  async offered(machine: Machine, { restarted, hasDoubts, aim }: ZtpOffer): Promise<void> {
    // It is in its installer, so whatever it was sent before is not running.
    if (restarted && aim?.installing) await this.runs.notImaged(machine)
    if (restarted && machine.run?.installing) await this.startedOver(machine)
    if (restarted) await this.runs.restarted(machine)
    if (restarted && hasDoubts) await this.deps.boots.noteDoubts(machine)
  }

  /** A machine has been heard from, and not as an installer. If it was sent a system, that has started. */
  async cameUp(machine: Machine): Promise<void> {
    if (!machine.run?.installing) return
    const job = (await this.runs.last(machine))?.caller.job
    await this.runs.installed(machine)
    if (job?.state === 'running')
      await this.deps.queues.report(job, { outcome: 'done', message: 'The installed system has started' })
    await this.runs.ended(machine)
  }

  /** A script on a switch has said how it went, and perhaps what the switch runs. */
  async reported(machine: Machine, outcome: 'done' | 'failed', version: string | undefined): Promise<void> {
    if (!machine.run) return
    if (outcome === 'failed') await this.runs.notImaged(machine)
    const facts = defined({
      serial: machine.facts.serial,
      platform: machine.facts.platform,
      version: deviceText(version),
    })
    if (facts.version) await this.deps.machines.observe({ mac: machine.macs[0], facts })
  }

  /** What `serve` would send. */
  async peek(query: FileQuery): Promise<ServedFile> {
    const target = parseTarget(query.path)
    const script = await identifyingScript(this.deps, target, query)
    if (script) return { kind: 'bytes', body: script }
    const machine = await this.deps.machines.peek(await identifySwitch(this.deps, target, query))
    const { run, answer } = await planFile(this.deps, this.runs, { ...query, ...target, machine })
    return (await answer(run, true)).file
  }

  /** Answers a request below `ztp/`, by HTTP and TFTP alike. Throws a ZygoteError if there is nothing to send. */
  async serve(query: FileQuery): Promise<ServedFile> {
    const { machines, eventLog } = this.deps
    const target = parseTarget(query.path)
    const script = await identifyingScript(this.deps, target, query)
    if (script) return { kind: 'bytes', body: script }
    const observation = await identifySwitch(this.deps, target, query).catch((error: unknown) => {
      if (query.ip !== undefined)
        machines.recordAt(query.ip, { type: 'note', level: 'warn', text: messageOf(error) })
      throw error
    })
    const machine = await this.advanced(await machines.observe(observation), target)
    return this.answer({ ...query, ...target, machine }).catch((error: unknown) => {
      const text = messageOf(error)
      const isAbsence = error instanceof ZygoteError && error.refusal === 'missing'
      eventLog.record(machine, isAbsence ? { type: 'note', level: 'warn', text } : { type: 'error', text })
      throw error
    })
  }

  /** Writes what it means that this file is asked for at all, and returns the machine as it then is. */
  private async advanced(machine: Machine, { platform, role }: Target): Promise<Machine> {
    const { run } = machine
    const isBack =
      run?.installing ?? (platform.resumes && role === 'first' && run?.steps.includes('configured'))
    if (!isBack) return machine
    if (run?.installing && role !== 'image') await this.cameUp(machine)
    else await this.startedOver(machine)
    return { ...((await this.deps.store.machine(machine.id)) ?? machine), macs: machine.macs }
  }

  /** An attempt at a job that waits for `done` has come to nothing. */
  private async startedOver(machine: Machine): Promise<void> {
    const job = (await this.runs.last(machine))?.caller.job
    if (job?.state !== 'running') return
    await this.runs.ended(machine)
    if (job.tries >= job.attempts) await this.deps.queues.report(job, exhaustion(job))
  }

  private async answer(asked: Fetch): Promise<ServedFile> {
    const { queues, eventLog, log } = this.deps
    const plan = await planFile(this.deps, this.runs, asked)
    if (plan.run.waiting.length > 0) await this.deps.boots.noteDoubts(asked.machine)
    const run = plan.place === 'first' ? await this.runs.begin(asked.machine) : plan.run
    const answer = await plan.answer(run, false).catch(async (error: unknown) => {
      // Whatever keeps a switch from getting a file of its run fails its job.
      const { job } = run.caller
      const isStranger = error instanceof ZygoteError && error.refusal === 'forbidden'
      if (job && isActive(job) && plan.place !== 'before' && !isStranger)
        await queues.report(job, { outcome: 'failed', message: messageOf(error) })
      throw error
    })
    for (const event of answer.events ?? []) eventLog.record(asked.machine, event)
    if (answer.report) {
      await this.reported(asked.machine, answer.report.outcome, undefined)
      await report(this.deps, run.caller, answer.report)
    }
    const onSent = (): Promise<void> =>
      this.sent(asked, run, answer).catch((error: unknown) =>
        log.error({}, `A switch's progress was not recorded: ${messageOf(error)}`),
      )
    return { ...answer.file, onSent }
  }

  private async sent(
    { machine, platform }: Fetch,
    { caller }: Run,
    { step, imageId, endsJob }: FileAnswer,
  ): Promise<void> {
    if (step === 'imaged') await this.runs.imaged(machine, imageId)
    if (step === 'installing') await this.runs.installing(machine)
    if (step === 'ended') await this.runs.ended(machine)
    if (step === 'configured') await this.runs.configured(machine, caller.boot)
    const message = `Delivered; ${platform.title} cannot report what came of it`
    if (endsJob && caller.job?.state === 'running')
      await this.deps.queues.report(caller.job, { outcome: 'done', message })
  }
}
