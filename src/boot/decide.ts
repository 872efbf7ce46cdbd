import { defined, textOf, type Params } from '../base/params.js'
import type { Clock } from '../base/time.js'
import { describeJob, exhaustion, queueHead, type QueueHead } from '../jobs/job-states.js'
import { jobToken, machineToken } from '../jobs/tokens.js'
import { sourceOf, UNASSIGNED, type Assignment } from '../machines/assignment.js'
import { identityParams } from '../machines/facts.js'
import type { Machines } from '../machines/machines.js'
import type { Ipv4 } from '../net/ipv4.js'
import type { Mac } from '../net/mac.js'
import type { IdentifierHook } from '../site/hooks/identifier.js'
import { identify } from '../site/hooks/identify.js'
import type { SiteCode } from '../site/hooks/site-code.js'
import type { CurrentSite, Site } from '../site/site.js'
import type { Boot, Facts, Machine, QueueKeys } from '../store/records.js'
import type { Store } from '../store/store.js'
import type { Caller } from './callers.js'

export interface BootRequest {
  readonly mac: Mac | undefined
  readonly ip: Ipv4 | undefined
  readonly facts: Facts
  readonly request: Params
  readonly nonce?: string | undefined
}

/** What a machine gets on this boot, and why. */
export interface BootPlan {
  readonly caller: Caller & { readonly boot: Boot }
  readonly reason: string
  /** What someone at the console should know. */
  readonly notices: readonly string[]
}

/** A plan, with the head of the queue that is to be taken or failed if the plan is carried out. */
export interface BootDecision extends BootPlan {
  readonly head: QueueHead
  readonly queue: QueueKeys
}

export interface DecideOptions {
  readonly store: Pick<Store, 'jobs'>
  readonly site: CurrentSite
  readonly machines: Pick<Machines, 'assignmentOf' | 'queueKeys'>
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
  let [selected, reason] = select(site, head, textOf(asked.request.selected_cell), assignment)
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

function select(
  site: Site,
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
  const { unknown } = site.settings.boot
  if (unknown !== 'menu' && assignment === UNASSIGNED)
    return ['exit', `no host or rule matches, and boot.unknown is ${unknown}`]
  return [
    undefined,
    `the queue is ${head.kind === 'empty' ? 'empty' : 'held'}, and no host or rule names a cell`,
  ]
}
