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
import { identityParams, withSku, type Sighting } from '../machines/facts.js'
import {
  describeJob,
  exhaustion,
  isActive,
  nextTurn,
  started,
  type Report,
  type Turn,
} from '../jobs/job-states.js'
import type { Machines } from '../machines/machines.js'
import { missingFilesSentence } from '../site/needed-files.js'
import type { Queues } from '../jobs/queues.js'
import type { SiteCode } from '../site/hooks/site-code.js'
import type { Story } from '../events/event-log.js'
import { jobToken, machineToken, NO_TOKEN } from '../jobs/tokens.js'
import type { Visit, Visits } from './callers.js'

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
  readonly visit: Visit & { readonly boot: Boot }
  readonly reason: string
  /** What someone at the console should know. */
  readonly notices: readonly string[]
}

export interface BootsOptions {
  readonly store: Store
  readonly site: CurrentSite
  readonly machines: Machines
  readonly queues: Queues
  readonly visits: Visits
  readonly story: Story
  readonly code: SiteCode
  readonly clock: Clock
  readonly identifier: IdentifierHook | undefined
}

/** A plan, and the queue as it was when the plan was made. */
interface Draft extends BootPlan {
  readonly turn: Turn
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
    const sighting: Sighting = { mac, ip: asked.ip, facts: withSku(asked.facts, mac) }
    if (holder && !(await this.isOwnAddress(sighting, asked.mac, holder)))
      return this.refuse(asked, sighting, holder)
    if (asked.preview) return this.preview(await machines.peek(sighting), asked)

    const seen = await machines.observe(sighting)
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
        const taken = store.fleet && (await this.repeatOf((await store.machine(seen.id)) ?? seen, asked))
        const plan = taken ?? (await this.commit(machine, draft))
        if (plan) return plan
      }
    })
  }

  /** The plan that a machine would get now. Its token opens nothing. */
  async preview(machine: Machine, asked: Omit<BootRequest, 'preview'>): Promise<BootPlan> {
    const { visit, reason, notices, turn } = await this.decide(machine, asked)
    const boot = { ...visit.boot, token: visit.boot.token.replace(/\w{32}$/, '0'.repeat(32)) }
    const job = turn.kind === 'take' ? started(turn.job, [], machine, boot)[0] : undefined
    return { visit: { ...visit, boot, job }, reason, notices }
  }

  private async isOwnAddress(sighting: Sighting, claimed: Mac | undefined, holder: Mac): Promise<boolean> {
    if (claimed === holder) return true
    if (claimed) return (await this.deps.machines.peek(sighting)).macs.includes(holder)
    const [known] = await this.deps.store.machinesNamed([holder])
    return known?.facts.sku === undefined || known.id === (await this.deps.machines.peek(sighting)).id
  }

  private refuse(asked: BootRequest, { facts, mac }: Sighting, holder: Mac): BootPlan {
    const ip = asked.ip === undefined ? '' : formatIpv4(asked.ip)
    const reason = `The request names ${facts.sku ?? ''} (${mac ?? ''}), but ${ip} is leased to ${holder}, so it gets no job.`
    if (!asked.preview && asked.ip !== undefined)
      this.deps.machines.tellAt(asked.ip, { kind: 'note', level: 'warn', message: reason })
    const boot = { token: NO_TOKEN, at: this.deps.clock(), request: { sku: facts.sku, ip } }
    return { visit: { by: 'claim', boot, assignment: UNASSIGNED }, reason, notices: [reason] }
  }

  private async repeatOf(machine: Machine, { nonce, ip }: BootRequest): Promise<BootPlan | undefined> {
    const { store, machines, visits } = this.deps
    if (nonce === undefined || machine.boot?.nonce !== nonce) return undefined
    const queue = machines.queueKeys(machine, await machines.hostOf(machine))
    const jobs = [...(await store.jobs('open', queue)), ...(await store.jobs('ended', queue))]
    const job = jobs.findLast(
      (own) => own.machine === machine.id && own.boot?.nonce === nonce && isActive(own),
    )
    const visit = job?.boot && (await visits.byToken(job.boot.token, ip))
    if (!job || !visit?.boot) return undefined
    // The appliance that lost the race for the job has left its own boot on the machine.
    if (machine.boot.token !== visit.boot.token) await machines.setBoot(machine, visit.boot)
    return {
      visit: { ...visit, boot: visit.boot },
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
    const turn = nextTurn(open, machine.id)
    const job = turn.kind === 'take' ? turn.job : undefined

    const known = identityParams(machine)
    const request = Object.assign(
      {},
      known,
      asked.request,
      defined({ sku: known.sku, mac: known.mac, ip: known.ip ?? '' }),
    )
    let [selected, reason] = this.select(turn, textOf(asked.request.selected_cell), assignment)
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
    if (turn.kind === 'held' || turn.kind === 'exhausted') {
      const why = turn.kind === 'held' ? turn.job.message : exhaustion(turn.job).message
      notices.push(`The queue is held because ${describeJob(turn.job)} failed${why ? `: ${why}` : '.'}`)
    }
    const others = turn.kind === 'empty' ? open[0] : undefined
    if (others)
      notices.push(`Entries queued for "${others.target}" wait for another machine that has the same name.`)
    if (selected !== undefined && !site.catalogue.choices.has(selected))
      notices.push(site.catalogue.unknown(selected))

    const token = job ? jobToken(job) : machineToken(machine)
    const boot: Boot = { token, nonce: asked.nonce, at: clock(), request, selected, changes, removed }
    return { visit: { by: 'token', ip: asked.ip, machine, boot, assignment }, reason, notices, turn, queue }
  }

  private select(
    turn: Turn,
    requested: string | undefined,
    assignment: Assignment,
  ): [string | undefined, string] {
    if (turn.kind === 'take') {
      const { job } = turn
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
      `the queue is ${turn.kind === 'empty' ? 'empty' : 'held'}, and no host or rule names a cell`,
    ]
  }

  /** Undefined if the queue is no longer what the draft was made from. */
  private async commit(machine: Machine, plan: Draft): Promise<BootPlan | undefined> {
    const { turn, queue } = plan
    const { store, machines, queues, story } = this.deps
    const { boot } = plan.visit
    if (turn.kind === 'exhausted') await queues.report(turn.job, exhaustion(turn.job))
    // A failure that could not be stored must hold the queue before the next job is taken.
    if (turn.kind === 'take') await queues.late.deliver()
    // First, so that it reaches the disk no later than the job that it refers to.
    await machines.setBoot(machine, boot)
    if (turn.kind !== 'take') return plan

    let [job]: (Job | undefined)[] = await store
      .changeQueue(queue, (open) => {
        const now = nextTurn(open, machine.id)
        const same = now.kind === 'take' && now.job.id === turn.job.id && now.job.tries === turn.job.tries
        return same ? started(now.job, open, machine, boot) : []
      })
      .catch((error: unknown) => {
        // A job that waits for "done" stays at the front anyway. Any other may now count as run.
        if (error instanceof UncertainWrite && turn.job.until === 'started')
          queues.late.add(boot.token, NOT_DELIVERED)
        throw error
      })
    if (!job) return undefined
    story.tell(machine, { kind: 'started', job, message: `Started ${plan.reason}` })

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
    return { ...plan, visit: { ...plan.visit, job } }
  }
}
