import type * as z from 'zod'
import * as field from './fields.js'

const access = {
  username: field.secret.optional(),
  password: field.secret.optional(),
  /** Accept any certificate. */
  insecure: field.flag.optional(),
}

/** What holds for every controller that does not say otherwise. */
export const bmcDefaultsSchema = field.section(access)

/** A host's management controller, for `zygote power`. */
export const bmcSchema = field.section({
  url: field.parsed('an address, a host name or an http:// or https:// URL', (text) => {
    const url = text.includes('://') ? text : `https://${text}`
    return field.url.safeParse(url).data
  }),
  ...access,
  /** Accept the one certificate that has this SHA-256. */
  fingerprint: field
    .parsed(
      'a SHA-256 fingerprint of 64 hex digits',
      (text) => field.sha256.safeParse(text.replace(/(?<!sha256):/gi, '')).data,
    )
    .optional(),
})

export type Bmc = z.output<typeof bmcSchema>
