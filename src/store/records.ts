import type { Params } from '../base/params.js'
import type { Ipv4 } from '../net/ipv4.js'
import type { Mac } from '../net/mac.js'

// What is stored. These shapes are the state format: add optional fields freely, but any other
// change needs a new format number and a migration. Times are milliseconds since the epoch.

export interface Lease {
  readonly ip: Ipv4
  readonly mac: Mac
  /** `declined` is a quarantine: the client found the address in use. */
  readonly state: 'offered' | 'bound' | 'released' | 'declined'
  readonly expires: number
  readonly hostname?: string | undefined
}

export function isHeld({ state, expires }: Lease, now: number): boolean {
  return expires > now && (state === 'bound' || state === 'offered')
}

/** What a machine has said about itself, by DHCP or HTTP. */
export interface Facts {
  readonly sku?: string
  readonly serial?: string
  readonly board_serial?: string
  readonly manufacturer?: string
  readonly product?: string
  readonly board_product?: string
  readonly uuid?: string
  readonly asset?: string
  readonly arch?: string
  readonly platform?: string
  readonly vendor_class?: string
  readonly user_class?: string
  readonly circuit_id?: string
  readonly remote_id?: string
  /** Of the software that a switch runs. */
  readonly version?: string
}

/** One provisioning of a switch, from its installer or first file to its configuration, over any number of restarts. */
export interface SwitchRun {
  /** Also the nonce of its boot, which is made when the switch fetches its first file. */
  readonly id: string
  readonly at: number
  /** The image has gone out; the configuration has gone out; the switch has since begun again. */
  readonly steps: readonly ('imaged' | 'configured' | 'ended')[]
  /** Which image has gone out. */
  readonly image?: string | undefined
  /** An installer has the image, which is all that its job has, and the new system has yet to be seen. */
  readonly installing?: boolean | undefined
}

/** One pass through `/chain`, which later requests of that boot refer to by its token. */
export interface Boot {
  readonly token: string
  /** From the script that made the request; the same nonce again is a repeated download. */
  readonly nonce?: string | undefined
  readonly at: number
  readonly request: Params
  /** The symbol that the script jumped to, if any. */
  readonly selected?: string | undefined
  /** What the identifier set, and what it took away. */
  readonly changes?: Params | undefined
  readonly removed?: readonly string[] | undefined
  /** What iPXE sent, kept for the worker's next job. */
  readonly identity?: { readonly mac?: Mac | undefined; readonly facts: Facts } | undefined
}

export interface Machine {
  readonly id: string
  readonly macs: readonly Mac[]
  /** Its names other than its MACs, normalised: SKU, serials, UUID and asset tag. */
  readonly keys: readonly string[]
  readonly facts: Facts
  readonly ip?: Ipv4 | undefined
  readonly firstSeen: number
  readonly lastSeen: number
  readonly boot?: Boot | undefined
  readonly run?: SwitchRun | undefined
  /** When it last showed that it has `ip`. */
  readonly ipSeen?: number | undefined
  /** The serials and UUID that its firmware was asked for and does not have. */
  readonly blank?: readonly UniqueFact[] | undefined
  /** The MAC on a switch's label. */
  readonly baseMac?: Mac | undefined
  /** Adapters that have since turned up in another machine. */
  readonly formerMacs?: readonly Mac[] | undefined
  /** Adapters that were in another machine before. */
  readonly movedMacs?: readonly Mac[] | undefined
  /** Keys that it no longer sends: a switch's other serial, or those of a record that was merged into it. */
  readonly aliases?: readonly string[] | undefined
  /** It has refused the ordinary loader, and gets a signed one. */
  readonly secureBoot?: true | undefined
  /** snponly.efi did not start on it, so it gets ipxe.efi. */
  readonly snponlyFailed?: true | undefined
}

/** What a machine's failed boots have shown about the loader that it needs. */
export type LoaderState = Pick<Machine, 'secureBoot' | 'snponlyFailed'>

export type UniqueFact = 'serial' | 'board_serial' | 'uuid'

export function addressSeenAt({ ipSeen, lastSeen }: Machine): number {
  return ipSeen ?? lastSeen
}

/** Of machines that have had one address, the one that had it last. */
export function lastAtAddress(machines: readonly Machine[]): Machine | undefined {
  return machines.reduce<Machine | undefined>(
    (a, b) => (a && addressSeenAt(a) > addressSeenAt(b) ? a : b),
    undefined,
  )
}

/** What a host is recognised by, normalised. */
export interface Identifiers {
  readonly macs: readonly Mac[]
  readonly serials?: readonly string[] | undefined
  readonly uuid?: string | undefined
}

/** What a job's name meant when the job was queued. */
export interface Recipient extends Identifiers {
  /** A boot from one of `macs`; the machine that fits the identifiers; or the machine that bears the job's `key`. */
  readonly by: 'mac' | 'host' | 'name'
  /** Of the machine that it was pinned to. */
  readonly facts?: Pick<Facts, UniqueFact>
  /** The keys that a boot of that machine must show. */
  readonly needs?: readonly string[]
  /** The machines that all fitted its host. It waits until an administrator has chosen. */
  readonly among?: readonly string[]
}

/** Why a job was not given to a machine that it may have been meant for. */
export interface Doubt {
  readonly why:
    'look-alike' | 'adapter' | 'renamed' | 'unlisted' | 'port' | 'unconfirmed' | 'two-hosts' | 'several'
  readonly machine: string
  readonly mac?: Mac | undefined
}

/**
 * `queued`, `running` and `failed` are in the queue. `started` was handed out and needs no
 * confirmation; it can still be reported done or failed.
 */
export type JobState = 'queued' | 'running' | 'failed' | 'started' | 'done' | 'skipped' | 'removed'

export interface Job {
  /** Rises in order of arrival. */
  readonly id: number
  /** The machine's name as it was typed, and normalised. */
  readonly target: string
  readonly key: string
  /** The one machine that may take it, once that is known. */
  readonly pin?: string | undefined
  /** Release 0.1 stored none. */
  readonly recipient?: Recipient | undefined
  readonly doubt?: Doubt | undefined
  /** Of the requests that have taken it, none of which may take a job again. */
  readonly nonces?: readonly string[] | undefined
  readonly cell: string
  readonly params: Params
  readonly until: 'started' | 'done'
  readonly attempts: number
  readonly tries: number
  readonly state: JobState
  readonly queuedAt: number
  readonly startedAt?: number | undefined
  readonly endedAt?: number | undefined
  /** The machine that took it, and the boot in which it last did. */
  readonly machine?: string | undefined
  readonly boot?: Boot | undefined
  readonly message?: string | undefined
  readonly result?: unknown
  readonly progress?: { readonly percent: number; readonly text: string } | undefined
}

/** Selects the jobs filed under any of `keys` or pinned to `machine`. */
export interface QueueKeys {
  readonly keys: readonly string[]
  readonly machine?: string | readonly string[] | undefined
}

/** What an open job is filed under, besides its key and its pin. */
export function otherNames({ key, recipient }: Job): string[] {
  const { macs = [], serials = [], uuid = key } = recipient ?? {}
  return [...new Set([...macs, ...serials, uuid])].filter((name) => name !== key)
}

export function isOpen({ state }: Job): boolean {
  return state === 'queued' || state === 'running' || state === 'failed'
}

/** The kind of event that holds a line of a machine's own log. */
export const SYSLOG = 'syslog'

/** One line of a machine's history. */
export interface MachineEvent {
  readonly seq: number
  readonly at: number
  readonly machine: string
  readonly kind: string
  readonly message: string
  readonly level?: 'warn' | 'error' | undefined
  /** The fields that `message` was written from. Release 0.1 stored none. */
  readonly data?: object | undefined
}
