import type { Ipv4 } from '../net/ipv4.js'
import type { Mac } from '../net/mac.js'

export const PORT = { server: 67, client: 68, pxe: 4011 } as const

export const OP = { request: 1, reply: 2 } as const

export const TYPE = {
  discover: 1,
  offer: 2,
  request: 3,
  decline: 4,
  ack: 5,
  nak: 6,
  release: 7,
  inform: 8,
} as const

export const OPTION = {
  pad: 0,
  netmask: 1,
  router: 3,
  dns: 6,
  logServer: 7,
  hostname: 12,
  domain: 15,
  ntp: 42,
  vendor: 43,
  requestedAddress: 50,
  leaseTime: 51,
  overload: 52,
  type: 53,
  serverId: 54,
  requestList: 55,
  message: 56,
  maxSize: 57,
  renewalTime: 58,
  rebindingTime: 59,
  vendorClass: 60,
  clientId: 61,
  tftpServer: 66,
  bootFile: 67,
  userClass: 77,
  relayAgent: 82,
  machineId: 97,
  subnetSelection: 118,
  ipxe: 175,
  end: 255,
} as const

export const BROADCAST_FLAG = 0x8000

/** The most that fits in the `file` field with its closing zero. */
export const LONGEST_FILE = 127

/** The fields that name a client on a link that is not Ethernet. A reply repeats them. */
export interface Hardware {
  readonly htype: number
  readonly hlen: number
  readonly chaddr: Buffer
}

/** RFC 2131, section 2. One without a type is BOOTP. */
export interface Message {
  readonly op: number
  readonly xid: number
  readonly flags: number
  readonly ciaddr: Ipv4
  readonly yiaddr: Ipv4
  readonly siaddr: Ipv4
  readonly giaddr: Ipv4
  /** With `hardware`, the MAC that stands for the client. */
  readonly chaddr: Mac
  readonly hardware?: Hardware | undefined
  readonly file: string
  /** In order of importance, if they do not all fit. */
  readonly options: ReadonlyMap<number, Buffer>
}

export function typeOf({ options }: Message): number | undefined {
  return options.get(OPTION.type)?.[0]
}

export function addressOption({ options }: Message, code: number): Ipv4 | undefined {
  const value = options.get(code)
  return value?.length === 4 ? (value.readUInt32BE(0) as Ipv4) : undefined
}
