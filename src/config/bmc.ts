import type * as z from 'zod'
import * as field from './fields.js'

/** A host's management controller, for `zygote power`. */
export const bmcSchema = field.section({
  url: field.url,
  username: field.secret.optional(),
  password: field.secret.optional(),
})

export type Bmc = z.output<typeof bmcSchema>

/** More columns of hosts.csv, by field. A dot in the field nests it. */
export const BMC_COLUMNS: Readonly<Record<string, RegExp>> = {
  'bmc.url': /^(bmc|redfish)(url|address)?$/,
  'bmc.username': /^bmc(user|username)$/,
  'bmc.password': /^bmc(pass|password)$/,
}
