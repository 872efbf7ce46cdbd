import * as field from '../../site/fields.js'
import { jobRequestSchema } from '../../site/queue-file.js'

// What the JSON API accepts.

export const FIRMWARES = ['bios', 'uefi', 'uefi-http'] as const

export type FirmwareName = (typeof FIRMWARES)[number]

export const addJobsBody = field.section({ jobs: field.oneOrMore(jobRequestSchema) })

export const powerBody = field.section({
  action: field.choice('on', 'cycle', 'off'),
  netboot: field.flag.default(true),
  wake: field.flag.default(false),
})

export const previewBody = field.section({
  cell: field.text,
  machine: field.text.optional(),
  params: field.params.default({}),
})

export const assignBody = field.section({ machine: field.text })

export const mergeBody = field.section({ into: field.text })

export const namesBody = field.section({ text: field.text })

/** Empty clears a field. */
const clearable = field.parsed('some text', (value) => value)
const tags = field.oneOrMore(clearable).optional()

export const hostBody = field.section({
  name: clearable.optional(),
  ip: clearable.optional(),
  tags,
  add_tags: tags,
  remove_tags: tags,
})
