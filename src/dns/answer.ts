import dns, { type Answer, type Packet, type Question } from 'dns-packet'
import { formatIpv4, parseIpv4, type Ipv4 } from '../net/ipv4.js'
import { OWN_NAME, type LocalNames } from './names.js'

export const RCODE = { ok: 0, formatError: 1, serverFailure: 2, noSuchName: 3, notImplemented: 4 } as const

export const HEADER_BYTES = 12
const OPCODE_BITS = 0x7800
const EDNS_BYTES = 1232

/** Addresses on a bench change by the minute. */
const TTL = 5
/** The port that a machine last used comes first, and its others may no longer be up. */
const MOST_ADDRESSES = 1

export interface Zone {
  readonly domain: string
  readonly names: () => Promise<LocalNames>
  readonly serves: (ip: Ipv4) => boolean
}

/** Undefined for what must not be answered: a response, or less than a header. */
export function readQuery(packet: Buffer): Packet | undefined {
  if (packet.length < HEADER_BYTES || packet.readUInt8(2) & 0x80) return undefined
  try {
    return dns.decode(packet)
  } catch {
    return { id: packet.readUInt16BE(0), flags: packet.readUInt16BE(2) }
  }
}

export function reply(query: Packet, code: number, more: Packet = {}): Buffer {
  const { id, flags = 0, questions = [], additionals = [] } = query
  const edns = { type: 'OPT', name: '.', udpPayloadSize: EDNS_BYTES } as Answer
  return dns.encode({
    ...more,
    type: 'response',
    id,
    flags:
      (flags & (OPCODE_BITS | dns.RECURSION_DESIRED)) | dns.RECURSION_AVAILABLE | (more.flags ?? 0) | code,
    questions: questions.slice(0, 1),
    additionals: additionals.some(({ type }) => type === 'OPT') ? [edns] : [],
  })
}

/** Undefined if the name is not ours, and so is to be forwarded. */
export async function answerLocally(query: Packet, zone: Zone): Promise<Buffer | undefined> {
  const { flags = 0, questions: [question, second] = [] } = query
  if (flags & OPCODE_BITS) return reply(query, RCODE.notImplemented)
  if (!question || second) return reply(query, RCODE.formatError)
  if (question.class !== 'IN' || /^[AI]XFR$/.test(question.type)) return reply(query, RCODE.notImplemented)

  const found = await recordsOf(question, zone)
  if (!found) return undefined
  const answers = (found.records ?? []).filter(({ type }) => [type, 'ANY'].includes(question.type))
  return reply(query, found.records ? RCODE.ok : RCODE.noSuchName, {
    flags: dns.AUTHORITATIVE_ANSWER,
    answers,
    // RFC 2308: this says for how long a client may remember that there was nothing.
    authorities: answers.length > 0 ? [] : [soa(found.apex, zone.domain)],
  })
}

interface Found {
  readonly apex: string
  /** Undefined if there is no such name. */
  readonly records: Answer[] | undefined
}

async function recordsOf({ name }: Question, { domain, names, serves }: Zone): Promise<Found | undefined> {
  const lower = name.toLowerCase()
  if (lower === domain) return { apex: domain, records: [soa(domain, domain)] }
  if (lower.endsWith('.in-addr.arpa')) {
    const ip = parseIpv4(lower.split('.').slice(0, -2).reverse().join('.'))
    if (ip === undefined || !serves(ip)) return undefined
    const found = await (await names()).nameOf(ip)
    const records: Answer[] | undefined =
      found === undefined ? undefined : [{ type: 'PTR', name, ttl: TTL, data: `${found}.${domain}` }]
    return { apex: lower.replace(/^\d+\./, ''), records }
  }
  const isOurs = lower.endsWith(`.${domain}`)
  if (!isOurs && lower.includes('.')) return undefined
  const local = await names()
  const addresses = isOurs
    ? ((await local.addressesOf(lower)) ?? (await local.addressesOf(lower.slice(0, -domain.length - 1))))
    : await local.addressesOf(lower)
  if (!isOurs && !addresses) return undefined
  const records = addresses
    ?.slice(0, MOST_ADDRESSES)
    .map((ip): Answer => ({ type: 'A', name, ttl: TTL, data: formatIpv4(ip) }))
  return { apex: domain, records }
}

function soa(name: string, domain: string): Answer {
  const server = `${OWN_NAME}.${domain}`
  return { type: 'SOA', name, ttl: TTL, data: { mname: server, rname: `hostmaster.${domain}`, minimum: TTL } }
}
