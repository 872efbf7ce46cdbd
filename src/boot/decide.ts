import { defined, textOf, type Params } from '../base/params.js'
import { MINUTE, type Clock } from '../base/time.js'
import type { WaitingJob } from '../events/doubts.js'
import { describeJob, exhaustion } from '../jobs/job-states.js'
import { jobToken, machineToken, tokenOwner } from '../jobs/tokens.js'
import { othersHoldSentence, waitingJob } from '../jobs/waiting.js'
import { sourceOf, UNASSIGNED, type Assignment } from '../machines/assignment.js'
import { identityParams, type Observation } from '../machines/facts.js'
import { doubtAboutHost, type HostDoubt } from '../machines/host-warning.js'
import type { Claimant } from '../machines/identity/claims.js'
import {
  bootQueue,
  jobInTheWay,
  queueKeys,
  type BootQueue,
  type QueueHead,
} from '../machines/identity/queue.js'
import type { Machines } from '../machines/machines.js'
import type { Ipv4 } from '../net/ipv4.js'
import type { IdentifierHook } from '../site/hooks/identifier.js'
import { identify } from '../site/hooks/identify.js'
import type { SiteCode } from '../site/hooks/site-code.js'
import type { CurrentSite, Site } from '../site/site.js'
import type { Boot, Job, Machine } from '../store/records.js'
import type { Store } from '../store/store.js'
import type { Caller } from './callers.js'

export interface BootRequest {
  /** What the request shows of its machine. Without it, the machine is taken to be as it last was. */
  readonly observation?: Observation
  readonly ip: Ipv4 | undefined
  readonly request: Params
  readonly nonce?: string | undefined
}

/** What a machine gets on this boot, and why. */
export interface BootPlan {
  readonly caller: Caller & { readonly boot: Boot }
  readonly reason: string
  /** What someone at the console should know. */
  readonly notices: readonly string[]
  /** Those of `notices` that end in a remedy, which a narrow console must not cut off. */
  readonly doubts?: readonly string[]
  /** The jobs that it does not get because Zygote cannot tell whether they are its own. */
  readonly waiting: readonly WaitingJob[]
  /** It has restarted because the last job in its queue is done. */
  readonly afterLastJob?: boolean
}

/** A plan, with the head of the queue that is to be taken or failed if the plan is carried out. */
export interface BootDecision extends BootPlan {
  readonly who: Claimant
  readonly queue: BootQueue
}

export interface DecideOptions {
  readonly store: Pick<Store, 'job' | 'jobs' | 'machinesNamed'>
  readonly site: CurrentSite
  readonly machines: Pick<Machines, 'assignmentOf' | 'claimant'>
  readonly code: SiteCode
  readonly clock: Clock
  readonly identifier: IdentifierHook | undefined
}

/** Decides what a booting machine runs: its next job, its host's or rule's cell, or the menu. Writes nothing. */
export async function decide(
  deps: DecideOptions,
  machine: Machine,
  asked: BootRequest,
): Promise<BootDecision> {
  const { store, machines, code, clock, identifier } = deps
  const site = deps.site()
  const assignment = machines.assignmentOf(machine)
  const who = await machines.claimant(machine, asked.observation)
  const open = await store.jobs('open', queueKeys(who))
  const queue = bootQueue(open, who, site.hosts)
  const isSpent =
    ['take', 'exhausted'].includes(queue.head.kind) && (await hasTakenJob(store, machine, open, asked))
  const head: QueueHead = isSpent ? { kind: 'empty' } : queue.head
  const job = head.kind === 'take' ? head.job : undefined
  const hostDoubt = job ? undefined : await doubtAboutHost(store, site, who)
  const inTheWay = head.kind === 'empty' ? await othersJob(store, site, open, who) : undefined
  // Whatever stops a job stops everything that would run in its place.
  const stop = isSpent ? SPENT : STOPS[inTheWay ? 'inTheWay' : head.kind]

  const known = identityParams(machine)
  const request = Object.assign(
    {},
    known,
    asked.request,
    defined({ sku: known.sku, mac: known.mac, ip: known.ip ?? '' }),
  )
  let [selected, reason] =
    stop === undefined ? select(site, job, asked, assignment, hostDoubt) : [undefined, stop]
  const { changes, removed }: Pick<Boot, 'changes' | 'removed'> =
    (identifier ?? site.identifier) && stop === undefined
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
  if (isSpent) notices.push(`No job is handed out, because ${SPENT}.`)
  const doubts: string[] = []
  if (inTheWay?.state === 'failed') doubts.push(othersHoldSentence(inTheWay, machine))
  if (hostDoubt) doubts.push(hostDoubt.sentence)
  notices.push(...doubts)
  if (selected !== undefined && !site.catalogue.choices.has(selected))
    notices.push(site.catalogue.unknown(selected))

  const { observation: seen } = asked
  const identity = job &&
    seen &&
    site.catalogue.entry(selected)?.worker && { identity: { mac: seen.mac, facts: seen.facts } }
  const token = job ? jobToken(job) : machineToken(machine)
  const boot: Boot = {
    token,
    nonce: asked.nonce,
    at: clock(),
    request,
    selected,
    changes,
    removed,
    ...identity,
  }
  const caller = { by: 'token', ip: asked.ip, machine, boot, assignment } as const
  const waiting = queue.doubtful.map((own) => waitingJob(own, own.doubt))
  const isQuiet = selected === undefined && stop === undefined && notices.length + waiting.length === 0
  const afterLastJob = isQuiet && machine.boot !== undefined && (await hasJustFinished(deps, machine.boot))
  return { caller, reason, notices, doubts, waiting, afterLastJob, who, queue: { ...queue, head } }
}

/** A server with much memory takes this long to restart. */
const RESTART_MS = 15 * MINUTE

async function hasJustFinished({ store, clock }: DecideOptions, last: Boot): Promise<boolean> {
  const owner = tokenOwner(last.token)
  const job = owner && 'job' in owner ? await store.job(owner.job) : undefined
  return job?.until === 'done' && job.state === 'done' && clock() - (job.endedAt ?? 0) < RESTART_MS
}

const SPENT = 'this request has had its job already'
const STOPS = {
  take: undefined,
  empty: undefined,
  inTheWay: 'it may be another machine, whose queue is not empty',
  held: 'the queue is held',
  exhausted: 'the queue is held',
  waiting: 'Zygote cannot tell whether the next job is meant for it',
}

async function othersJob(
  store: DecideOptions['store'],
  { hosts }: Site,
  open: readonly Job[],
  who: Claimant,
): Promise<Job | undefined> {
  const pins = new Set(open.flatMap(({ pin }) => (pin === undefined || pin === who.machine.id ? [] : pin)))
  return pins.size > 0 ? jobInTheWay(open, await store.machinesNamed([...pins]), who, hosts) : undefined
}

/** Whether this very URL has been answered with a job before. */
async function hasTakenJob(
  store: DecideOptions['store'],
  { id }: Machine,
  open: readonly Job[],
  { nonce }: BootRequest,
): Promise<boolean> {
  if (nonce === undefined) return false
  const jobs = [...open, ...(await store.jobs('ended', { keys: [], machine: id }))]
  return jobs.some(
    ({ pin, nonces, boot }) => pin === id && (nonces?.includes(nonce) ?? boot?.nonce === nonce),
  )
}

function select(
  site: Site,
  job: Job | undefined,
  { request }: BootRequest,
  assignment: Assignment,
  hostDoubt: HostDoubt | undefined,
): [string | undefined, string] {
  if (job)
    return [
      job.cell,
      `${describeJob(job)}${job.until === 'done' ? `, attempt ${job.tries + 1} of ${job.attempts}` : ''}`,
    ]
  const requested = textOf(request.selected_cell)
  if (requested) return [requested, 'the request chose it']
  if (hostDoubt?.withholdsCell) return [undefined, 'Zygote cannot tell which host it is']
  if (assignment.cell !== undefined) return [assignment.cell, `set by ${sourceOf(assignment, 'cell')}`]
  const { unknown } = site.settings.boot
  if (unknown !== 'menu' && assignment === UNASSIGNED)
    return ['exit', `no host or rule matches, and boot.unknown is ${unknown}`]
  return [undefined, 'the queue is empty, and no host or rule names a cell']
}
