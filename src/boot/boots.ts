import { OneAtATime } from '../base/one-at-a-time.js'
import { defined, textOf, type Params } from '../base/params.js'
import type { Clock } from '../base/time.js'
import type { CurrentSite } from '../site/site.js'
import { formatIpv4, type Ipv4 } from '../net/ipv4.js'
import type { Mac } from '../net/mac.js'
import type { Boot, Facts, Job, Machine } from '../store/records.js'
import { UncertainWrite, type QueueKeys, type Store } from '../store/store.js'
import { sourceOf, UNASSIGNED, type Assignment } from '../machines/assignment.js'
import type { IdentifierHook } from '../site/hooks/identifier.js'
import { identify } from '../site/hooks/identify.js'
import { identityParams, withSku, type Observation } from '../machines/facts.js'
import {
  describeJob,
  exhaustion,
  isActive,
  queueHead,
  started,
  type Report,
  type QueueHead,
} from '../jobs/job-states.js'
import type { Machines } from '../machines/machines.js'
import { missingFilesSentence } from '../site/needed-files.js'
import type { Queues } from '../jobs/queues.js'
import type { SiteCode } from '../site/hooks/site-code.js'
import type { EventLog } from '../events/event-log.js'
import { jobToken, machineToken, NO_TOKEN } from '../jobs/tokens.js'
import type { Caller, Callers } from './callers.js'

export interface BootRequest {
  readonly mac: Mac | undefined
  readonly ip: Ipv4 | undefined
  readonly facts: Facts
  readonly request: Params
  readonly nonce?: string | undefined
  /** Decide, but change nothing. */
  readonly preview: boolean
}

/** What a machine gets on this boot, and why. */
export interface BootPlan {
  readonly caller: Caller & { readonly boot: Boot }
  readonly reason: string
  /** What someone at the console should know. */
  readonly notices: readonly string[]
}

export interface BootsOptions {
  readonly store: Store
  readonly site: CurrentSite
  readonly machines: Machines
  readonly queues: Queues
  readonly callers: Callers
  readonly eventLog: EventLog
  readonly code: SiteCode
  readonly clock: Clock
  readonly identifier: IdentifierHook | undefined
}

/** A plan, and the queue as it was when the plan was made. */
interface Draft extends BootPlan {
  readonly head: QueueHead
  readonly queue: QueueKeys
}

const NOT_DELIVERED: Report = {
  outcome: 'failed',
  message: 'The database went away as it was handed out, so the machine was not sent to it.',
}

/** Decides what a booting machine runs: its next job, its host's or rule's cell, or the menu. */
export class Boots {
  private readonly perMachine = new OneAtATime()

  constructor(private readonly deps: BootsOptions) {}

  async start(asked: BootRequest): Promise<BootPlan> {
    const { machines, store } = this.deps
    const holder = asked.ip === undefined ? undefined : await machines.leaseholder(asked.ip)
    const mac = asked.mac ?? holder
    const observation: Observation = { mac, ip: asked.ip, facts: withSku(asked.facts, mac) }
    if (holder && !(await this.isOwnAddress(observation, asked.mac, holder)))
      return this.refuse(asked, observation, holder)
    if (asked.preview) return this.preview(await machines.peek(observation), asked)

    const seen = await machines.observe(observation)
    return this.perMachine.run(seen.id, async () => {
      const machine = (await store.machine(seen.id)) ?? seen
      const repeat = await this.repeatOf(machine, asked)
      if (repeat) return repeat
      // The identifier runs before the job is taken, so that its failure costs nothing. If the queue
      // changes meanwhile, decide again.
      for (;;) {
        const draft = await this.decide(machine, asked)
        // Another appliance may be answering the same download. If it took its job before the draft
        // read the queue, it is found here; if after, the draft no longer fits and is not committed.
        const taken = store.peers && (await this.repeatOf((await store.machine(seen.id)) ?? seen, asked))
        const plan = taken ?? (await this.commit(machine, draft))
        if (plan) return plan
      }
    })
  }

  /** The plan that a machine would get now. Its token opens nothing. */
  async preview(machine: Machine, asked: Omit<BootRequest, 'preview'>): Promise<BootPlan> {
    const { caller, reason, notices, head } = await this.decide(machine, asked)
    const boot = { ...caller.boot, token: caller.boot.token.replace(/\w{32}$/, '0'.repeat(32)) }
    const job = head.kind === 'take' ? started(head.job, [], machine, boot)[0] : undefined
    return { caller: { ...caller, boot, job }, reason, notices }
  }

  private async isOwnAddress(
    observation: Observation,
    claimed: Mac | undefined,
    holder: Mac,
  ): Promise<boolean> {
    if (claimed === holder) return true
    if (claimed) return (await this.deps.machines.peek(observation)).macs.includes(holder)
    const [known] = await this.deps.store.machinesNamed([holder])
    return known?.facts.sku === undefined || known.id === (await this.deps.machines.peek(observation)).id
  }

  private refuse(asked: BootRequest, { facts, mac }: Observation, holder: Mac): BootPlan {
    const ip = asked.ip === undefined ? '' : formatIpv4(asked.ip)
    const reason = `The request names ${facts.sku ?? ''} (${mac ?? ''}), but ${ip} is leased to ${holder}, so it gets no job.`
    if (!asked.preview && asked.ip !== undefined)
      this.deps.machines.recordAt(asked.ip, { kind: 'note', level: 'warn', message: reason })
    const boot = { token: NO_TOKEN, at: this.deps.clock(), request: { sku: facts.sku, ip } }
    return { caller: { by: 'claim', boot, assignment: UNASSIGNED }, reason, notices: [reason] }
  }

  private async repeatOf(machine: Machine, { nonce, ip }: BootRequest): Promise<BootPlan | undefined> {
    const { store, machines, callers } = this.deps
    if (nonce === undefined || machine.boot?.nonce !== nonce) return undefined
    const queue = machines.queueKeys(machine, await machines.hostOf(machine))
    const jobs = [...(await store.jobs('open', queue)), ...(await store.jobs('ended', queue))]
    const job = jobs.findLast(
      (own) => own.machine === machine.id && own.boot?.nonce === nonce && isActive(own),
    )
    const caller = job?.boot && (await callers.byToken(job.boot.token, ip))
    if (!job || !caller?.boot) return undefined
    // The appliance that lost the race for the job has left its own boot on the machine.
    if (machine.boot.token !== caller.boot.token) await machines.setBoot(machine, caller.boot)
    return {
      caller: { ...caller, boot: caller.boot },
      reason: `${describeJob(job)}, downloaded again`,
      notices: [],
    }
  }

  private async decide(machine: Machine, asked: Omit<BootRequest, 'preview'>): Promise<Draft> {
    const { store, machines, code, clock, identifier } = this.deps
    const site = this.deps.site()
    const assignment = await machines.assignmentOf(machine)
    const queue = machines.queueKeys(machine, assignment.host)
    const open = await store.jobs('open', queue)
    const head = queueHead(open, machine.id)
    const job = head.kind === 'take' ? head.job : undefined

    const known = identityParams(machine)
    const request = Object.assign(
      {},
      known,
      asked.request,
      defined({ sku: known.sku, mac: known.mac, ip: known.ip ?? '' }),
    )
    let [selected, reason] = this.select(head, textOf(asked.request.selected_cell), assignment)
    const { changes, removed }: Pick<Boot, 'changes' | 'removed'> =
      (identifier ?? site.identifier)
        ? await identify(
            { ...assignment.args, ...request, ...job?.params, ...defined({ selected_cell: selected }) },
            site,
            code,
            identifier,
          )
        : {}
    if ((changes && 'selected_cell' in changes) || removed?.includes('selected_cell')) {
      selected = textOf(changes?.selected_cell) || undefined
      reason = `the identifier chose it${job ? `, in place of ${describeJob(job)}` : ''}`
    }

    const notices: string[] = []
    if (head.kind === 'held' || head.kind === 'exhausted') {
      const why = head.kind === 'held' ? head.job.message : exhaustion(head.job).message
      notices.push(`The queue is held because ${describeJob(head.job)} failed${why ? `: ${why}` : '.'}`)
    }
    const others = head.kind === 'empty' ? open[0] : undefined
    if (others)
      notices.push(`Entries queued for "${others.target}" wait for another machine that has the same name.`)
    if (selected !== undefined && !site.catalogue.choices.has(selected))
      notices.push(site.catalogue.unknown(selected))

    const token = job ? jobToken(job) : machineToken(machine)
    const boot: Boot = { token, nonce: asked.nonce, at: clock(), request, selected, changes, removed }
    return { caller: { by: 'token', ip: asked.ip, machine, boot, assignment }, reason, notices, head, queue }
  }

  private select(
    head: QueueHead,
    requested: string | undefined,
    assignment: Assignment,
  ): [string | undefined, string] {
    if (head.kind === 'take') {
      const { job } = head
      return [
        job.cell,
        `${describeJob(job)}${job.until === 'done' ? `, attempt ${job.tries + 1} of ${job.attempts}` : ''}`,
      ]
    }
    if (requested) return [requested, 'the request chose it']
    if (assignment.cell !== undefined) return [assignment.cell, `set by ${sourceOf(assignment, 'cell')}`]
    const { unknown } = this.deps.site().settings.boot
    if (unknown !== 'menu' && assignment === UNASSIGNED)
      return ['exit', `no host or rule matches, and boot.unknown is ${unknown}`]
    return [
      undefined,
      `the queue is ${head.kind === 'empty' ? 'empty' : 'held'}, and no host or rule names a cell`,
    ]
  }

  /** Undefined if the queue is no longer what the draft was made from. */
  private async commit(machine: Machine, plan: Draft): Promise<BootPlan | undefined> {
    const { head, queue } = plan
    const { store, machines, queues, eventLog } = this.deps
    const { boot } = plan.caller
    if (head.kind === 'exhausted') await queues.report(head.job, exhaustion(head.job))
    // A failure that could not be stored must hold the queue before the next job is taken.
    if (head.kind === 'take') await queues.late.deliver()
    // First, so that it reaches the disk no later than the job that it refers to.
    await machines.setBoot(machine, boot)
    if (head.kind !== 'take') return plan

    let [job]: (Job | undefined)[] = await store
      .changeQueue(queue, (open) => {
        const now = queueHead(open, machine.id)
        const same = now.kind === 'take' && now.job.id === head.job.id && now.job.tries === head.job.tries
        return same ? started(now.job, open, machine, boot) : []
      })
      .catch((error: unknown) => {
        // A job that waits for "done" stays at the front anyway. Any other may now count as run.
        if (error instanceof UncertainWrite && head.job.until === 'started')
          queues.late.add(boot.token, NOT_DELIVERED)
        throw error
      })
    if (!job) return undefined
    eventLog.record(machine, { kind: 'started', job, message: `Started ${plan.reason}` })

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
