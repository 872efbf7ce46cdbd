import { derivedMac, infinibandClient } from '../net/infiniband.js'
import { ipv4 } from '../net/ipv4.js'
import { readMac, writeMac, type Mac } from '../net/mac.js'
import { LONGEST_FILE, OP, OPTION, type Hardware, type Message } from './message.js'

const AT = {
  op: 0,
  htype: 1,
  hlen: 2,
  xid: 4,
  flags: 10,
  ciaddr: 12,
  yiaddr: 16,
  siaddr: 20,
  giaddr: 24,
  chaddr: 28,
  sname: 44,
  file: 108,
  cookie: 236,
  options: 240,
} as const
const COOKIE = 0x63825363
const ETHERNET = 1
const INFINIBAND = 32
const OVERLOADS = { file: 1, sname: 2 } as const

/** Relays and old clients drop anything shorter than a BOOTP message. */
export const SHORTEST = 300

export type Decoded =
  { readonly kind: 'message'; readonly message: Message } | { readonly kind: 'junk'; readonly reason: string }

export function decode(packet: Buffer): Decoded {
  if (packet.length < AT.options)
    return { kind: 'junk', reason: `${packet.length} bytes is too short for DHCP` }
  const cookie = packet.readUInt32BE(AT.cookie)
  // RFC 951 lets a BOOTP client leave the vendor area empty.
  if (cookie !== COOKIE && (cookie !== 0 || packet[AT.op] !== OP.request))
    return { kind: 'junk', reason: 'it has no DHCP cookie' }

  const options = new Map<number, Buffer>()
  let whole = cookie === 0 || readOptions(packet, AT.options, packet.length, options)
  const overload = options.get(OPTION.overload)?.[0] ?? 0
  // RFC 3396, section 5: the options field, then file, then sname.
  if (overload & OVERLOADS.file) whole &&= readOptions(packet, AT.file, AT.cookie, options)
  if (overload & OVERLOADS.sname) whole &&= readOptions(packet, AT.sname, AT.file, options)
  if (!whole) return { kind: 'junk', reason: 'an option runs past the end of its field' }

  const hardware = packet[AT.htype] === ETHERNET && packet[AT.hlen] === 6 ? undefined : readHardware(packet)
  const chaddr = hardware ? macOf(hardware, options.get(OPTION.clientId)) : readMac(packet, AT.chaddr)
  if (!chaddr) return { kind: 'junk', reason: 'neither a hardware address nor option 61 says who sent it' }

  const hasFile = packet[AT.file] !== 0 && !(overload & OVERLOADS.file)
  const message: Message = {
    op: packet.readUInt8(AT.op),
    xid: packet.readUInt32BE(AT.xid),
    flags: packet.readUInt16BE(AT.flags),
    ciaddr: ipv4(packet.readUInt32BE(AT.ciaddr)),
    yiaddr: ipv4(packet.readUInt32BE(AT.yiaddr)),
    siaddr: ipv4(packet.readUInt32BE(AT.siaddr)),
    giaddr: ipv4(packet.readUInt32BE(AT.giaddr)),
    chaddr,
    hardware,
    file: hasFile ? (packet.toString('utf8', AT.file, AT.cookie).split('\0')[0] ?? '') : '',
    options,
  }
  return { kind: 'message', message }
}

function readHardware(packet: Buffer): Hardware {
  const chaddr = packet.subarray(AT.chaddr, AT.sname)
  return { htype: packet.readUInt8(AT.htype), hlen: packet.readUInt8(AT.hlen), chaddr }
}

/** An address that does not fit `chaddr` is in the client identifier: RFC 4390 for InfiniBand, and 2855 for FireWire. */
function macOf({ htype, hlen, chaddr }: Hardware, id: Buffer | undefined): Mac | undefined {
  if (htype === ETHERNET) return undefined
  const address = hlen <= chaddr.length ? chaddr.subarray(0, hlen) : undefined
  if (address?.some(Boolean)) {
    if (hlen === 6) return readMac(address, 0)
    const typed = Buffer.concat([Buffer.of(htype), address])
    return htype === INFINIBAND ? infinibandClient(typed) : derivedMac(typed)
  }
  if (!id || id.length < 2) return undefined
  return htype === INFINIBAND ? infinibandClient(id) : derivedMac(id)
}

/** An option that comes again is a continuation (RFC 3396). A missing end mark is forgiven. */
function readOptions(packet: Buffer, start: number, end: number, into: Map<number, Buffer>): boolean {
  for (let at = start; at < end;) {
    const code = packet[at++] as number
    if (code === OPTION.end) break
    if (code === OPTION.pad) continue
    const next = at + 1 + (packet[at] ?? 0)
    if (next > end) return false
    const value = packet.subarray(at + 1, next)
    const earlier = into.get(code)
    into.set(code, earlier ? Buffer.concat([earlier, value]) : value)
    at = next
  }
  return true
}

export interface Encoded {
  readonly packet: Buffer
  /** Options that there was no room for. */
  readonly dropped: readonly number[]
}

type Options = Message['options']

function sizeOf(value: Buffer): number {
  return value.length + 2 * Math.max(1, Math.ceil(value.length / 255))
}

/** Of all but the relay's. */
function sizeOfAll(options: Options): number {
  let size = 0
  options.forEach((value, code) => (size += code === OPTION.relayAgent ? 0 : sizeOf(value)))
  return size
}

/** Encodes into at most `limit` bytes. Options may overflow into `sname`, but never into `file`, which boot ROMs read. */
export function encode(message: Message, limit: number): Encoded {
  if (message.file && Buffer.byteLength(message.file) > LONGEST_FILE)
    throw new RangeError(`"${message.file}" does not fit in the file field`)
  const room = limit - AT.options - 1
  const size = sizeOfAll(message.options)
  const cut = size > room ? arrange(message.options, room) : undefined
  // The relay takes its option off again, so it does not count against the client's limit. It goes last (RFC 3046).
  const relay = message.options.get(OPTION.relayAgent)
  const length = AT.options + (cut ? sizeOfAll(cut.main) : size) + (relay ? sizeOf(relay) : 0) + 1
  const packet = Buffer.allocUnsafe(Math.max(length, SHORTEST)).fill(0)
  packet[AT.op] = message.op
  const { hardware } = message
  packet[AT.htype] = hardware?.htype ?? ETHERNET
  packet[AT.hlen] = hardware?.hlen ?? 6
  packet.writeUInt32BE(message.xid, AT.xid)
  packet.writeUInt16BE(message.flags, AT.flags)
  packet.writeUInt32BE(message.ciaddr, AT.ciaddr)
  packet.writeUInt32BE(message.yiaddr, AT.yiaddr)
  packet.writeUInt32BE(message.siaddr, AT.siaddr)
  packet.writeUInt32BE(message.giaddr, AT.giaddr)
  if (hardware) packet.set(hardware.chaddr, AT.chaddr)
  else writeMac(message.chaddr, packet, AT.chaddr)
  if (message.file) packet.write(message.file, AT.file)
  packet.writeUInt32BE(COOKIE, AT.cookie)
  const end = writeOptions(packet, AT.options, cut?.main ?? message.options)
  packet[relay ? writeOption(packet, end, OPTION.relayAgent, relay) : end] = OPTION.end
  if (cut?.spilled.size) packet[writeOptions(packet, AT.sname, cut.spilled)] = OPTION.end
  return { packet, dropped: cut?.dropped ?? [] }
}

/** Shares out options that do not all fit in `room`. */
function arrange(options: Options, room: number): { main: Options; spilled: Options; dropped: number[] } {
  const overload = Buffer.of(OVERLOADS.sname)
  // BOOTP knows of no options in `sname`.
  const maySpill = options.has(OPTION.type)
  const [main, spilled] = [new Map<number, Buffer>(), new Map<number, Buffer>()]
  const fields = [
    { room: maySpill ? room - sizeOf(overload) : room, options: main },
    { room: maySpill ? AT.file - AT.sname - 1 : 0, options: spilled },
  ]
  const dropped: number[] = []
  for (const [code, value] of options) {
    if (code === OPTION.relayAgent) continue
    const field = fields.find((one) => sizeOfAll(one.options) + sizeOf(value) <= one.room)
    if (field) field.options.set(code, value)
    else dropped.push(code)
  }
  if (spilled.size > 0) main.set(OPTION.overload, overload)
  return { main, spilled, dropped }
}

/** All but the relay's. Returns where they end. */
function writeOptions(packet: Buffer, start: number, options: Options): number {
  let at = start
  options.forEach((value, code) => {
    if (code !== OPTION.relayAgent) at = writeOption(packet, at, code, value)
  })
  return at
}

function writeOption(packet: Buffer, start: number, code: number, value: Buffer): number {
  let at = start
  let done = 0
  do {
    const length = Math.min(255, value.length - done)
    packet[at++] = code
    packet[at++] = length
    for (const end = done + length; done < end;) packet[at++] = value[done++] as number
  } while (done < value.length)
  return at
}
