import { unescape } from 'node:querystring'
import { reveal } from '../base/secret.js'
import type { EventData } from '../events/event.js'
import type { Bmc } from '../site/bmc.js'

export type PowerAction = 'on' | 'cycle' | 'off'

export type PowerState = 'on' | 'off' | 'unknown'

/** What was done, or why nothing had to be. */
export type PowerOutcome = EventData<'redfish' | 'ipmi' | 'wake'> | string

export const ALREADY = {
  on: 'It is on already; `zygote power cycle` restarts it',
  off: 'It is off already',
} as const

/** One boot from the network. */
export interface Netboot {
  /** The mode that the site's files ask for. */
  readonly configured: Bmc['boot_mode']
  /** The mode in which the machine last booted from the network. */
  readonly seen: Bmc['boot_mode']
}

/** One machine, as its BMC knows it. Errors are clauses about the controller. */
export interface Controller {
  state(): Promise<PowerState>
  power(action: PowerAction, netboot: Netboot | undefined): Promise<PowerOutcome>
}

/** Those in the URL come first. */
export function loginOf(bmc: Bmc): { username: string; password: string } {
  const url = new URL(bmc.url)
  const part = (name: 'username' | 'password'): string =>
    unescape(url[name]) || (bmc[name] ? reveal(bmc[name], 'it') : '')
  return { username: part('username'), password: part('password') }
}
