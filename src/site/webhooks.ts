import type * as z from 'zod'
import * as field from './fields.js'

const WEBHOOK_EVENTS = [
  'machine.new',
  'machine.identified',
  'boot.stalled',
  'job.started',
  'job.done',
  'job.failed',
] as const

export type WebhookEvent = (typeof WEBHOOK_EVENTS)[number]

export const webhookSchema = field.section({
  // A chat service's URL is its credential, so the error does not quote it.
  url: field.secret.refine((url) => 'env' in url || field.url.safeParse(url.text).success, {
    error: 'must be an http:// or https:// URL, or { env: NAME }.',
  }),
  events: field.oneOrMore(field.choice(...WEBHOOK_EVENTS)).default(['machine.new', 'job.done', 'job.failed']),
  headers: field.byName(field.secret),
  secret: field.secret.optional(),
})

export type Webhook = z.output<typeof webhookSchema>
