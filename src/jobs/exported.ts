import * as z from 'zod'
import type { Params } from '../base/params.js'
import * as field from '../site/fields.js'
import type { Job, Recipient } from '../store/records.js'

// A job as an entry of the Ruby gem's queue, which has room only for parameters.

/** Carries whom a job is for, where the name of its queue could also mean another machine. */
export const RECIPIENT_PARAM = 'zygote_recipient'

const texts = z.array(z.string())
const recipientSchema = z.strictObject({
  by: z.enum(['mac', 'host', 'name']),
  macs: z.array(field.mac),
  serials: texts.optional(),
  uuid: z.string().optional(),
  facts: z.partialRecord(z.enum(['serial', 'board_serial', 'uuid']), z.string()).optional(),
  needs: texts.optional(),
})

export function entryOf({ params, cell }: Job, recipient?: Recipient): Params {
  return { ...params, selected_cell: cell, ...(recipient && { [RECIPIENT_PARAM]: recipient }) }
}

/** Undefined if it is not what `entryOf` wrote. */
export function parseRecipient(value: unknown): Recipient | undefined {
  return recipientSchema.safeParse(value).data
}
