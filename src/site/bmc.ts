import type * as z from 'zod'
import { defined } from '../base/params.js'
import * as field from './fields.js'

const access = {
  username: field.secret.optional(),
  /** Another name for `username`. */
  user: field.secret.optional(),
  password: field.secret.optional(),
  /** For an address that does not start with `ipmi://`. */
  protocol: field.choice('redfish', 'ipmi').optional(),
  /** How the machine boots from the network, in place of how it last did. */
  boot_mode: field.choice('uefi', 'bios').optional(),
  /** Accept any certificate. */
  insecure: field.flag.optional(),
  /** IPMI's cipher suite, for a controller that does not say which it has. */
  cipher_suite: field.whole(1, 19).optional(),
  /** The IPMI account's level. */
  privilege: field.choice('administrator', 'operator').optional(),
}

function withUsername<T extends { user?: unknown; username?: unknown }>(
  { user, ...rest }: T,
  context: z.RefinementCtx,
): Omit<T, 'user'> {
  if (user === undefined) return rest
  if (rest.username !== undefined)
    context.addIssue({
      code: 'custom',
      path: ['user'],
      message: 'is another name for username, so give only one.',
    })
  return { ...rest, username: user }
}

function parseAddress(text: string): string | undefined {
  if (/^ipmi:\/\//i.test(text)) return URL.canParse(text) && new URL(text).hostname ? text : undefined
  return field.url.safeParse(text.includes('://') ? text : `https://${text}`).data
}

/** What holds for every controller that does not say otherwise. */
export const bmcDefaultsSchema = field.section(access).transform(withUsername)

/** A host's management controller, for `zygote power`. */
export const bmcSchema = field
  .section({
    url: field.parsed('an address, a host name, or an http://, https:// or ipmi:// URL', parseAddress),
    ...access,
    /** Accept the one certificate that has this SHA-256. */
    fingerprint: field
      .parsed(
        'a SHA-256 fingerprint of 64 hex digits',
        (text) => field.sha256.safeParse(text.replace(/(?<!sha256):/gi, '')).data,
      )
      .optional(),
  })
  .transform(withUsername)

export type Bmc = z.output<typeof bmcSchema>

export type PowerMethod = 'redfish' | 'ipmi' | 'wake-on-lan'

export function withDefaults(own: Bmc, shared: z.output<typeof bmcDefaultsSchema>): Bmc {
  return { ...shared, ...defined(own), url: own.url }
}

export function powerMethod(own: Bmc | undefined, shared: Pick<Bmc, 'protocol'>): PowerMethod {
  if (!own) return 'wake-on-lan'
  return /^ipmi:/i.test(own.url) ? 'ipmi' : (own.protocol ?? shared.protocol ?? 'redfish')
}
