import { groupBy } from '../base/group-by.js'
import { OneAtATime } from '../base/one-at-a-time.js'
import type { EventLog } from '../events/event-log.js'
import { describeJob, exhaustion, isActive, started, type Report } from '../jobs/job-states.js'
import type { Queues } from '../jobs/queues.js'
import { NO_TOKEN } from '../jobs/tokens.js'
import { waitingJob } from '../jobs/waiting.js'
import { UNASSIGNED } from '../machines/assignment.js'
import { chainObservation, type ChainQuery, type Observation } from '../machines/facts.js'
import { claimed } from '../machines/identity/claims.js'
import { bootQueue, queueKeys, type BootQueue } from '../machines/identity/queue.js'
import type { Machines } from '../machines/machines.js'
import { formatIpv4, type Ipv4 } from '../net/ipv4.js'
import type { Mac } from '../net/mac.js'
import { missingFilesSentence } from '../site/needed-files.js'
import type { Boot, Job, Machine, SwitchRun } from '../store/records.js'
import { UncertainWrite, type Store } from '../store/store.js'
import { layerParams, type Caller, type Callers } from './callers.js'
import { decide, type BootDecision, type BootPlan, type BootRequest, type DecideOptions } from './decide.js'

export interface BootsOptions extends DecideOptions {
  readonly store: Store
  readonly machines: Machines
  readonly queues: Queues
  readonly callers: Callers
  readonly eventLog: EventLog
}

/** A request for /chain. */
export interface ChainRequest extends ChainQuery {
  readonly ip: Ipv4 | undefined
}

const NOT_DELIVERED: Report = {
  outcome: 'failed',
  message: 'The database went away as it was handed out, so the machine was not sent to it.',
}

/** Carries out the decision for each boot: records the machine, takes its job and writes its history. */
export class Boots {
  private readonly perMachine = new OneAtATime()

  constructor(private readonly deps: BootsOptions) {}

  async start(asked: ChainRequest): Promise<BootPlan> {
    const { machines, eventLog } = this.deps
    const observation = await this.observationOf(asked)
    if ('reason' in observation) {
      if (asked.ip !== undefined)
        machines.recordAt(asked.ip, { type: 'note', level: 'warn', text: observation.reason })
      return observation
    }
    const seen = await machines.observe(observation)
    const plan = await this.begin(seen, { ...asked, observation })
    const { caller, notices, reason } = plan
    for (const text of notices) eventLog.record(seen, { type: 'note', level: 'warn', text })
    if (plan.waiting.length > 0) await this.noteDoubts(seen, observation)
    // A job's start has been recorded already.
    if (!caller.job) eventLog.record(seen, { type: 'menu', selected: caller.boot.selected, reason })
    return plan
  }

  /** Gives a worker whose job has ended its next one, as a reboot would, but only if that is for the worker too. */
  async next(last: Caller, nonce: string): Promise<Boot | undefined> {
    const { boot, job, ip } = last
    if (!boot?.identity || !job || isActive(job)) return undefined
    const { selected_cell, ...request } = boot.request
    const observation = await this.observationOf({
      mac: boot.identity.mac,
      facts: boot.identity.facts,
      request,
      nonce,
      ip,
    })
    if ('reason' in observation) return undefined
    const seen = await this.deps.machines.peek(observation)
    const asked = { observation, request, nonce, ip }
    const current = (): Promise<Machine | undefined> => this.deps.store.machine(seen.id)
    const plan = await this.perMachine.run(seen.id, async () => {
      for (;;) {
        const machine = await current()
        // If it has booted since, this is an old token.
        if (!machine || (machine.boot?.token !== boot.token && machine.boot?.nonce !== nonce))
          return undefined
        const repeat = await this.repeatOf(machine, asked)
        if (repeat) return repeat
        const decision = await decide(this.deps, machine, asked)
        const taken = await this.repeatOf((await current()) ?? machine, asked)
        if (taken || !this.canFollow(last, decision)) return taken
        const committed = await this.commit(machine, decision, undefined)
        if (committed) return committed
      }
    })
    return plan?.caller.job && isActive(plan.caller.job) ? plan.caller.boot : undefined
  }

  /** Another command line for the kernel takes a reboot. */
  private canFollow(last: Caller, { caller, queue: { head } }: BootDecision): boolean {
    const { catalogue } = this.deps.site()
    if (head.kind !== 'take' || !catalogue.entry(caller.boot.selected)?.worker) return false
    const commandLine = (own: Caller): string => {
      const { params } = layerParams(own, catalogue.entry(own.boot?.selected)?.args ?? {}, {}, false)
      return JSON.stringify([params.kernel_args, params.console])
    }
    return commandLine(last) === commandLine({ ...caller, job: started(head.job, caller.boot) })
  }

  /** What `start` would return. */
  async peek(asked: ChainRequest): Promise<BootPlan> {
    const observation = await this.observationOf(asked)
    return 'reason' in observation
      ? observation
      : this.planFor(await this.deps.machines.peek(observation), { ...asked, observation })
  }

  /** Starts a boot of a known machine. `run` is stored with it, if it is part of a switch's provisioning. */
  begin(seen: Machine, asked: BootRequest, run?: SwitchRun): Promise<BootPlan> {
    const current = async (): Promise<Machine> => (await this.deps.store.machine(seen.id)) ?? seen
    return this.perMachine.run(seen.id, async () => {
      const machine = await current()
      let plan = await this.repeatOf(machine, asked)
      // The identifier runs before the job is taken, so that its failure costs nothing. If the queue
      // changes meanwhile, decide again.
      while (!plan) {
        const decision = await decide(this.deps, machine, asked)
        // Another appliance may be answering the same download. If it took its job before the queue
        // was read, it is found here; if after, the decision no longer fits and is not committed.
        plan = (await this.repeatOf(await current(), asked)) ?? (await this.commit(machine, decision, run))
      }
      return plan
    })
  }

  /** Puts the reason why jobs wait into the history, and keeps it with each of them so that it shows wherever they do. */
  async noteDoubts(machine: Machine, observation?: Observation): Promise<void> {
    const { store, machines, eventLog, site } = this.deps
    const who = await machines.claimant(machine, observation)
    let doubtful: BootQueue['doubtful'] = []
    const changed = await store.changeQueue(queueKeys(who), (open) => {
      const before = new Map(open.map(({ id, doubt }) => [id, JSON.stringify(doubt)]))
      ;({ doubtful } = bootQueue(open, who, site().hosts))
      return doubtful.filter(({ id, doubt }) => before.get(id) !== JSON.stringify(doubt))
    })
    for (const [pin, [job]] of groupBy(doubtful, (own) => own.pin ?? '')) {
      const event = { type: 'job-waiting', ...waitingJob(job, job.doubt) } as const
      eventLog.record(machine, event)
      const owner = pin !== machine.id && changed.includes(job) && (await store.machine(pin))
      if (owner) eventLog.record(owner, event)
    }
  }

  /** The plan that a machine would get now. Its token opens nothing. */
  async planFor(machine: Machine, asked: BootRequest): Promise<BootPlan> {
    const { caller, who, queue, ...plan } = await decide(this.deps, machine, asked)
    const boot = { ...caller.boot, token: caller.boot.token.replace(/\w{32}$/, '0'.repeat(32)) }
    const job =
      queue.head.kind === 'take'
        ? started(claimed(queue.head.job, who, this.deps.site().hosts), boot)
        : undefined
    return { ...plan, caller: { ...caller, boot, job } }
  }

  /** Or the plan for a request that speaks for another machine than the one that has its address. */
  private async observationOf({
    ip,
    facts: given,
    mac: stated,
    request,
  }: ChainRequest): Promise<Observation | BootPlan> {
    const holder = ip === undefined ? undefined : await this.deps.machines.leaseholder(ip)
    const observation = chainObservation(given, request, stated ?? holder, ip)
    const { mac, facts } = observation
    if (ip === undefined || !holder || (await this.isOwnAddress(observation, stated, holder)))
      return observation
    const reason = `The request names ${facts.sku ?? ''} (${mac ?? ''}), but ${formatIpv4(ip)} is leased to ${holder}, so it gets no job.`
    const boot = { token: NO_TOKEN, at: this.deps.clock(), request: { sku: facts.sku, ip: formatIpv4(ip) } }
    return { caller: { by: 'claim', boot, assignment: UNASSIGNED }, reason, notices: [reason], waiting: [] }
  }

  private async isOwnAddress(
    observation: Observation,
    stated: Mac | undefined,
    holder: Mac,
  ): Promise<boolean> {
    if (stated === holder) return true
    if (stated) return (await this.deps.machines.peek(observation)).macs.includes(holder)
    const [known] = await this.deps.store.machinesNamed([holder])
    return known?.facts.sku === undefined || known.id === (await this.deps.machines.peek(observation)).id
  }

  private async repeatOf(machine: Machine, { nonce, ip }: BootRequest): Promise<BootPlan | undefined> {
    const { store, machines, callers } = this.deps
    if (nonce === undefined || machine.boot?.nonce !== nonce) return undefined
    const queue = { keys: [...machine.macs, ...machine.keys], machine: machine.id }
    const jobs = [...(await store.jobs('open', queue)), ...(await store.jobs('ended', queue))]
    const job = jobs.findLast(
      (own) => own.machine === machine.id && own.boot?.nonce === nonce && isActive(own),
    )
    const caller = job?.boot && (await callers.byToken(job.boot.token, ip))
    if (!job || !caller?.boot) return undefined
    // The appliance that lost the race for the job has left its own boot on the machine.
    if (machine.boot.token !== caller.boot.token) await machines.update(machine, { boot: caller.boot })
    return {
      caller: { ...caller, boot: caller.boot },
      reason: `${describeJob(job)}, downloaded again`,
      notices: [],
      waiting: [],
    }
  }

  /** Undefined if the queue is no longer what the decision was made from. */
  private async commit(
    machine: Machine,
    plan: BootDecision,
    run: SwitchRun | undefined,
  ): Promise<BootPlan | undefined> {
    const {
      who,
      queue: { head },
    } = plan
    const { hosts } = this.deps.site()
    const { store, machines, queues, eventLog } = this.deps
    const { boot } = plan.caller
    if (head.kind === 'exhausted') await queues.report(head.job, exhaustion(head.job))
    // A failure that could not be stored must hold the queue before the next job is taken.
    if (head.kind === 'take') await queues.late.deliver()
    // First, so that it reaches the disk no later than the job that it refers to.
    await machines.update(machine, { boot, run })
    if (head.kind !== 'take') return plan

    let [job]: (Job | undefined)[] = await store
      .changeQueue(queueKeys(who), (open) => {
        const { head: now, own } = bootQueue(open, who, hosts)
        if (now.kind !== 'take' || now.job.id !== head.job.id || now.job.tries !== head.job.tries) return []
        // The jobs behind it now belong to this machine too.
        const behind = own.filter((other) => other !== now.job).map((other) => claimed(other, who, hosts))
        return [
          started(claimed(now.job, who, hosts), boot),
          ...behind.filter((other) => !own.includes(other)),
        ]
      })
      .catch((error: unknown) => {
        // A job that waits for "done" stays at the front anyway. Any other may now count as run.
        if (error instanceof UncertainWrite && head.job.until === 'started')
          queues.late.add(boot.token, NOT_DELIVERED)
        throw error
      })
    if (!job) return undefined
    const count = job.until === 'done' && {
      attempt: job.tries,
      attempts: job.attempts,
      stall_ms: this.deps.site().catalogue.entry(job.cell)?.stallAfter,
      worker: this.deps.site().catalogue.entry(job.cell)?.worker,
    }
    eventLog.record(machine, { type: 'job-started', job: job.id, cell: job.cell, ...count }, job)

    const site = this.deps.site()
    const { selected = 'exit' } = boot
    const obstacle = site.catalogue.choices.has(selected)
      ? missingFilesSentence(site, site.catalogue.entry(selected))
      : site.catalogue.unknown(selected)
    if (obstacle !== undefined) {
      const report: Report = { outcome: 'failed', message: obstacle }
      job = await queues.report(job, report).catch((error: unknown) => {
        queues.late.add(boot.token, report)
        throw error
      })
    }
    return { ...plan, caller: { ...plan.caller, job } }
  }
}
