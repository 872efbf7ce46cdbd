export const OPCODE = { read: 1, write: 2, data: 3, ack: 4, error: 5, optionAck: 6 } as const

export const ERROR = { other: 0, notFound: 1, denied: 2, illegal: 4, unknownTransfer: 5, options: 8 } as const

export interface ReadRequest {
  readonly kind: 'read'
  readonly name: string
  readonly mode: string
  /** Names in lower case. */
  readonly options: ReadonlyMap<string, string>
}

export type Packet =
  | ReadRequest
  | { readonly kind: 'write' }
  | { readonly kind: 'ack'; readonly block: number }
  | { readonly kind: 'error'; readonly code: number; readonly message: string }
  | { readonly kind: 'junk' }

/** Reads what a client may send. */
export function decode(packet: Buffer): Packet {
  if (packet.length < 4) return { kind: 'junk' }
  switch (packet.readUInt16BE(0)) {
    case OPCODE.ack:
      return { kind: 'ack', block: packet.readUInt16BE(2) }
    case OPCODE.read:
      return decodeRead(packet)
    case OPCODE.write:
      return { kind: 'write' }
    case OPCODE.error:
      return {
        kind: 'error',
        code: packet.readUInt16BE(2),
        message: packet.toString('utf8', 4, 260).split('\0')[0] ?? '',
      }
    default:
      return { kind: 'junk' }
  }
}

function decodeRead(packet: Buffer): Packet {
  const [name, mode, ...rest] = packet.toString('latin1', 2).split('\0')
  if (name === undefined || mode === undefined) return { kind: 'junk' }
  const options = new Map<string, string>()
  // Some ROMs pad the request with zeros or leftovers, so what does not pair up is dropped.
  for (let at = 0; at + 1 < rest.length; at += 2)
    options.set((rest[at] ?? '').toLowerCase(), rest[at + 1] ?? '')
  // A ROM that reads option 67 past its end takes the end-of-options byte for part of the name.
  // A name that ends in a tab is GRUB's, and may hold a serial with that byte.
  const bytes = Buffer.from(name.endsWith('\t') ? name : (name.split('\xff')[0] ?? ''), 'latin1')
  return { kind: 'read', name: bytes.toString(), mode: mode.toLowerCase(), options }
}

export function encodeError(code: number, message: string): Buffer {
  return Buffer.concat([Buffer.of(0, OPCODE.error, 0, code), Buffer.from(`${message.slice(0, 200)}\0`)])
}

export function encodeOptionAck(options: ReadonlyMap<string, number>): Buffer {
  return Buffer.concat([
    Buffer.of(0, OPCODE.optionAck),
    ...[...options].map(([name, value]) => Buffer.from(`${name}\0${value}\0`)),
  ])
}

/** What goes in front of a block, as one number. Block numbers wrap from 65535 to 0. */
export function dataHeader(block: number): number {
  return (OPCODE.data << 16) | (block & 0xffff)
}
