import { randomBytes } from 'node:crypto'
import { createSocket } from 'node:dgram'
import { on, once } from 'node:events'
import { readFileSync } from 'node:fs'
import { connect, isIP, isIPv6 } from 'node:net'
import { SECOND, type Clock } from '../base/time.js'
import { parseIpv4, type Ipv4 } from '../net/ipv4.js'
import { HEADER_BYTES, RCODE } from './answer.js'
import { framed, messagesOf } from './framing.js'

export const DNS_PORT = 53

export interface ForwarderOptions {
  readonly clock: Clock
  /** Asking ourselves would never end. */
  readonly isOwn: (ip: Ipv4) => boolean
}

export type Transport = 'udp' | 'tcp'

const MOST_RESOLVERS = 3
const PATIENCE_MS = 2 * SECOND
const REREAD_MS = SECOND / 4
const MOST_PENDING = 512
const MOST_PENDING_EACH = 64
const REFUSED = 5

function resolversIn(text: string): string[] {
  return [...text.matchAll(/^[ \t]*nameserver[ \t]+([^\s#;]+)/gm)]
    .map(([, address = '']) => address)
    .filter((address) => isIP(address) !== 0)
}

/** Passes queries on to this host's own resolvers, whichever they are at the moment. */
export class Forwarder {
  private known = { at: -Infinity, resolvers: [] as string[] }
  private lastGood: string | undefined
  private readonly pending = new Map<Ipv4, number>()
  private total = 0

  constructor(private readonly deps: ForwarderOptions) {}

  resolvers(): string[] {
    const now = this.deps.clock()
    if (Math.abs(now - this.known.at) >= REREAD_MS) {
      const isOther = (address: string): boolean => {
        const ip = parseIpv4(address)
        return ip === undefined || !this.deps.isOwn(ip)
      }
      this.known = { at: now, resolvers: readResolvers().filter(isOther).slice(0, MOST_RESOLVERS) }
    }
    return this.known.resolvers
  }

  /** Undefined if none answers, or too many queries are waiting. */
  async forward(query: Buffer, client: Ipv4, transport: Transport): Promise<Buffer | undefined> {
    if (this.total >= MOST_PENDING || (this.pending.get(client) ?? 0) >= MOST_PENDING_EACH) return undefined
    this.count(client, 1)
    try {
      const answer = await this.askEach(Buffer.concat([randomBytes(2), query.subarray(2)]), transport)
      return answer && Buffer.concat([query.subarray(0, 2), answer.subarray(2)])
    } finally {
      this.count(client, -1)
    }
  }

  private async askEach(query: Buffer, transport: Transport): Promise<Buffer | undefined> {
    const rank = (address: string): number => Number(address !== this.lastGood)
    let answer: Buffer | undefined
    for (const address of this.resolvers().toSorted((a, b) => rank(a) - rank(b))) {
      const ask = transport === 'udp' ? askByUdp : askByTcp
      const own = await ask(address, query, AbortSignal.timeout(PATIENCE_MS)).catch(() => undefined)
      answer = own ?? answer
      if (!own || [RCODE.serverFailure, REFUSED].includes(own.readUInt8(3) & 0xf)) continue
      this.lastGood = address
      break
    }
    return answer
  }

  private count(client: Ipv4, change: number): void {
    const own = (this.pending.get(client) ?? 0) + change
    this.total += change
    if (own > 0) this.pending.set(client, own)
    else this.pending.delete(client)
  }
}

function readResolvers(): string[] {
  try {
    return resolversIn(readFileSync('/etc/resolv.conf', 'latin1'))
  } catch {
    return []
  }
}

function answers(query: Buffer, message: Buffer): boolean {
  return (
    message.length >= HEADER_BYTES &&
    message.readUInt16BE(0) === query.readUInt16BE(0) &&
    message.readUInt8(2) >= 0x80
  )
}

/** A socket for each query gives it a random port (RFC 5452), and being connected it hears at once of a refusal. */
async function askByUdp(address: string, query: Buffer, signal: AbortSignal): Promise<Buffer | undefined> {
  const socket = createSocket(isIPv6(address) ? 'udp6' : 'udp4').on('error', () => undefined)
  try {
    socket.connect(DNS_PORT, address)
    await once(socket, 'connect', { signal })
    socket.send(query, (error) => error && socket.emit('error', error))
    for await (const [message] of on(socket, 'message', { signal }) as AsyncIterable<[Buffer]>)
      if (answers(query, message)) return message
    return undefined
  } finally {
    socket.close()
  }
}

async function askByTcp(address: string, query: Buffer, signal: AbortSignal): Promise<Buffer | undefined> {
  const socket = connect({ host: address, port: DNS_PORT, signal }).on('error', () => undefined)
  try {
    socket.write(framed(query))
    for await (const message of messagesOf(socket)) return answers(query, message) ? message : undefined
    return undefined
  } finally {
    socket.destroy()
  }
}
