import type { DhcpClient } from '../boot/firmware.js'
import type { Recognised } from '../machines/facts.js'
import type { Ipv4 } from '../net/ipv4.js'
import type { Platform, ZtpOptions } from './platform.js'

// What the three protocols ask about switches. src/site/switches.ts answers.

/** The first part of every switch's URL and TFTP name: `ztp/<platform>/<MAC>/<file>`. */
export const ZTP_SEGMENT = 'ztp'

export interface OfferQuery {
  readonly client: DhcpClient
  readonly machine: Recognised
  readonly platform: Platform
  readonly installing: boolean
  /** Whether this packet has the serial. If not, the switch may yet turn out to be a listed one. */
  readonly hasSerial: boolean
  /** It has no address, so it has restarted or begun again. */
  readonly afresh: boolean
  readonly address: Ipv4
  readonly url: string
  readonly literalUrl: string
  /** Decide, but change nothing. */
  readonly preview: boolean
}

/** Where a switch is sent, and why. Without a pointer it gets only a lease. */
export interface ZtpOffer {
  readonly ztp?: ZtpOptions
  readonly reason: string
  /** Whether `reason` holds something to put right. */
  readonly trouble: boolean
}

export interface FileQuery {
  /** What follows `ztp/`. */
  readonly path: string
  readonly ip: Ipv4 | undefined
  readonly url: string
  readonly headers?: Readonly<Record<string, unknown>>
  /** From a script of ours that has looked it up. Empty if it found none. */
  readonly serial?: string | undefined
  /** Answer, but change nothing. */
  readonly preview: boolean
}

/** `onSent` is to be called once the switch has all of it. It never rejects. */
export type SwitchFile = { readonly onSent?: (() => Promise<void>) | undefined } & (
  | { readonly kind: 'bytes'; readonly body: Buffer }
  | { readonly kind: 'asset'; readonly name: string }
  | { readonly kind: 'elsewhere'; readonly url: string }
)

export interface Provisioner {
  offer(query: OfferQuery): Promise<ZtpOffer>
  /** Throws a ZygoteError if there is nothing to send. */
  file(query: FileQuery): Promise<SwitchFile>
}
