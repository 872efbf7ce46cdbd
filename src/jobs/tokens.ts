import { textOf, type Params } from '../base/params.js'
import { newSecret } from '../base/token.js'
import type { Job, Machine } from '../store/records.js'

// A token is `<owner>-<secret>`. The owner is a job or a machine, whose record holds the whole token.

/** For a preview, which belongs to no boot. */
export const NO_TOKEN = 'none'

export function machineToken(machine: Machine): string {
  return `${machine.id}-${newSecret()}`
}

/** A job keeps its token from one attempt to the next. */
export function jobToken(job: Job): string {
  return job.boot?.token ?? `j${job.id}-${newSecret()}`
}

export function tokenOwner(
  token: string,
): { readonly job: number } | { readonly machine: string } | undefined {
  const [, job, machine] = /^(?:j(\d{1,15})|(m[0-9a-f]{12}))-[0-9a-f]{32}$/.exec(token) ?? []
  return job === undefined ? (machine === undefined ? undefined : { machine }) : { job: Number(job) }
}

/** Takes the token out of a query. `boot` is ours only if it is a token; otherwise it is the kernel's or the site's. */
export function takeToken(fields: Params): string | undefined {
  const token = /^(none|\w+-[0-9a-f]{32})$/.exec(textOf(fields.boot) ?? '')?.[0]
  if (token !== undefined) delete fields.boot
  return token
}
