import { createHmac, randomUUID } from 'node:crypto'
import type { IncomingHttpHeaders } from 'node:http'
import { setTimeout as delay } from 'node:timers/promises'
import { LRUCache } from 'lru-cache'
import { messageOf, ZygoteError } from '../base/errors.js'
import type { Secrets } from '../base/hidden.js'
import type { Logger } from '../base/log.js'
import { isParams } from '../base/params.js'
import { reveal } from '../base/secret.js'
import { plural } from '../base/text.js'
import { MINUTE, SECOND, type Clock } from '../base/time.js'
import { httpCall } from '../net/http-client.js'
import type { CurrentSite } from '../site/site.js'
import type { Webhook, WebhookEvent } from '../site/webhooks.js'
import type { Job, Machine } from '../store/records.js'
import type { WordedEvent } from './event.js'
import type { EventLog } from './event-log.js'
import type { EventKind } from './kinds.js'
import { worded } from './sentences.js'

export interface WebhooksOptions {
  readonly site: CurrentSite
  readonly eventLog: EventLog
  readonly secrets: Secrets
  readonly log: Logger
  readonly clock: Clock
  /** The machine and the job, as the API shows them. */
  readonly describe: (machine: Machine | undefined, job: Job | undefined) => object
}

interface Delivery {
  readonly hook: Webhook
  readonly event: WebhookEvent
  readonly id: string
  readonly body: string
  readonly text: string
}

interface Failure {
  readonly why: string
  readonly final: boolean
  /** How long the receiver asked to be left alone. */
  readonly wait?: number
}

/** The deliveries for one URL, which leave in order. */
interface Outbox {
  readonly waiting: Delivery[]
  sending?: Promise<void>
  overflowed?: boolean
}

const EVENTS: Partial<Record<EventKind, WebhookEvent>> = {
  new: 'machine.new',
  stall: 'boot.stalled',
  started: 'job.started',
  done: 'job.done',
  failed: 'job.failed',
}

const TIMEOUT_MS = 10 * SECOND
const PAUSES_MS = [SECOND, 5 * SECOND, 30 * SECOND]
const LONGEST_WAIT_MS = 15 * MINUTE
/** Anyone on the link can make up machines, and must not crowd out the outcomes of jobs that way. */
const MOST_WAITING = { machine: 5000, job: 10_000 }

/** Posts events to the site's webhooks. A slow or dead receiver delays no boot and no other receiver. */
export class Webhooks {
  readonly counts = { delivered: 0, failed: 0, dropped: 0 }
  private readonly outboxes = new Map<string, Outbox>()
  private unnamed: LRUCache<string, true> | undefined
  private readonly stopping = new AbortController()
  private readonly abandoned = new AbortController()
  private readonly stopListening: () => void

  constructor(private readonly deps: WebhooksOptions) {
    this.stopListening = deps.eventLog.listen((event, machine, job) => this.saw(event, machine, job))
  }

  /** Gives what is waiting one last try, for at most `graceMs`. */
  async close(graceMs: number): Promise<void> {
    this.stopListening()
    this.stopping.abort()
    const deadline = setTimeout(() => this.abandoned.abort(), graceMs)
    await Promise.all([...this.outboxes.values()].flatMap(({ sending }) => sending ?? []))
    clearTimeout(deadline)
  }

  private saw(
    { kind, message, data }: WordedEvent,
    machine: Machine | undefined,
    job: Job | undefined,
  ): void {
    if (this.deps.site().settings.webhooks.length === 0) return
    if (machine && kind === 'new') (this.unnamed ??= new LRUCache({ max: 10_000 })).set(machine.id, true)
    if (kind !== 'new' && machine?.facts.sku !== undefined && this.unnamed?.delete(machine.id))
      this.post(
        'machine.identified',
        worded({ type: 'identified', sku: machine.facts.sku }),
        machine,
        undefined,
      )
    const event = EVENTS[kind]
    if (event) this.post(event, { message, data }, machine, job)
  }

  private post(
    event: WebhookEvent,
    { message, data }: Pick<WordedEvent, 'message' | 'data'>,
    machine: Machine | undefined,
    job: Job | undefined,
  ): void {
    const { site, eventLog, secrets, clock, describe } = this.deps
    const hooks = site().settings.webhooks.flatMap((hook) => (hook?.events.includes(event) ? [hook] : []))
    if (hooks.length === 0) return
    const id = randomUUID()
    // Chat services show `text`, and read <…> in it as a link or a mention.
    const name = machine ? eventLog.nameOf(machine) : (job?.target ?? '')
    const text = secrets.hide(`${name}: ${message}`).replaceAll('<', '‹')
    const at = new Date(clock()).toISOString()
    const fields = withoutSecrets({ message, data, ...describe(machine, job) }, secrets)
    const body = JSON.stringify({ id, event, at, text, ...fields })
    for (const hook of hooks)
      this.enqueue({ hook, event, id, body, text }, MOST_WAITING[job ? 'job' : 'machine'])
  }

  private enqueue(delivery: Delivery, most: number): void {
    const key = JSON.stringify(delivery.hook.url)
    const outbox = this.outboxes.get(key) ?? { waiting: [] }
    this.outboxes.set(key, outbox)
    if (outbox.waiting.length < most) {
      outbox.waiting.push(delivery)
      outbox.sending ??= this.drain(key, outbox)
      return
    }
    this.counts.dropped++
    if (!outbox.overflowed)
      this.deps.log.warn({}, `${nameOf(delivery.hook)} is ${most} events behind, so new ones are dropped`)
    outbox.overflowed = true
  }

  private async drain(key: string, { waiting }: Outbox): Promise<void> {
    for (let next; !this.abandoned.signal.aborted && (next = waiting.shift());) await this.deliver(next)
    if (waiting[0])
      this.deps.log.warn(
        {},
        `${nameOf(waiting[0].hook)} missed ${plural(waiting.length, 'event')}, because the server stopped`,
      )
    this.outboxes.delete(key)
  }

  private async deliver(delivery: Delivery): Promise<void> {
    for (let tries = 1; ; tries++) {
      const failure = await this.attempt(delivery)
      if (!failure) {
        this.counts.delivered++
        return
      }
      const pause = PAUSES_MS[tries - 1]
      if (failure.final || pause === undefined || this.stopping.signal.aborted) {
        this.counts.failed++
        const after = plural(tries, 'try', 'tries')
        return this.deps.log.warn(
          {},
          `${nameOf(delivery.hook)} did not get ${delivery.event} in ${after}: ${failure.why}`,
        )
      }
      await delay(Math.max(pause, failure.wait ?? 0), undefined, { signal: this.stopping.signal }).catch(
        () => undefined,
      )
    }
  }

  private async attempt(delivery: Delivery): Promise<Failure | undefined> {
    try {
      const url = new URL(reveal(delivery.hook.url, 'It'))
      const body = isGoogleChat(url) ? JSON.stringify({ text: delivery.text }) : delivery.body
      const { status, headers } = await httpCall({
        method: 'POST',
        url,
        headers: headersOf({ ...delivery, body }),
        body,
        timeout: TIMEOUT_MS,
        signal: this.abandoned.signal,
      })
      if (status >= 200 && status < 300) return undefined
      return {
        why: `it answered ${status}`,
        final: status < 500 && status !== 408 && status !== 429,
        wait: waitAskedFor(headers, this.deps.clock()),
      }
    } catch (error) {
      return { why: messageOf(error), final: !(error instanceof ZygoteError) || error.refusal === 'failed' }
    }
  }
}

/** It refuses a message with any field that it does not know. */
function isGoogleChat({ hostname, pathname }: URL): boolean {
  return hostname === 'chat.googleapis.com' || /^\/v1\/spaces\/[^/]+\/messages$/.test(pathname)
}

/** Retry-After is a number of seconds, or a date by the receiver's clock. */
function waitAskedFor({ 'retry-after': after = '', date = '' }: IncomingHttpHeaders, now: number): number {
  const wait = /^[\d.]+$/.test(after) ? Number(after) * SECOND : Date.parse(after) - (Date.parse(date) || now)
  return Math.min(wait || 0, LONGEST_WAIT_MS)
}

/** A job's result is the machine's own JSON, so a secret can also be a key in it. */
function withoutSecrets(fields: object, secrets: Secrets): object {
  return JSON.parse(JSON.stringify(fields), (_, value: unknown) => {
    if (typeof value === 'string') return secrets.hide(value)
    if (!isParams(value)) return value
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [secrets.hide(key), item]))
  }) as object
}

function headersOf({ hook, event, id, body }: Delivery): Record<string, string> {
  const signature = hook.secret && createHmac('sha256', reveal(hook.secret, 'It')).update(body).digest('hex')
  return {
    'content-type': 'application/json',
    'user-agent': 'zygote',
    'x-zygote-event': event,
    'x-zygote-delivery': id,
    ...(signature && { 'x-zygote-signature': `sha256=${signature}` }),
    ...Object.fromEntries(Object.entries(hook.headers).map(([name, value]) => [name, reveal(value, 'It')])),
  }
}

/** Without its path, which is often its credential. */
function nameOf({ url }: Webhook): string {
  return 'env' in url ? `The webhook in ${url.env}` : `The webhook at ${new URL(url.text).host}`
}
