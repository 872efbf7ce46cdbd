import { jobRequestSchema } from '../../site/queue-file.js'
import * as field from '../../site/fields.js'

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
