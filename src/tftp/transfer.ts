import { messageOf } from '../base/errors.js'
import type { Clock } from '../base/time.js'
import type { Blocks } from './blocks.js'
import { dataHeader, encodeError, encodeOptionAck, ERROR, type Packet } from './codec.js'
import type { Negotiated } from './negotiate.js'

export type Ending =
  | { readonly kind: 'complete'; readonly resent: number }
  /** The client wanted only the size. UEFI does this before each download. */
  | { readonly kind: 'probe' }
  | { readonly kind: 'failed'; readonly reason: string }

export interface TransferOptions {
  readonly terms: Negotiated
  readonly blocks: Blocks
  readonly clock: Clock
  readonly send: (packet: Buffer, header?: number) => void
  readonly onEnd: (ending: Ending) => void
}

const FIRST_TIMEOUT_MS = 1000
const SHORTEST_TIMEOUT_MS = 50
const LONGEST_TIMEOUT_MS = 4000
const FEWEST_TRIES = 5
const GIVE_UP_AFTER_MS = 20_000

/**
 * Sends one file (RFC 1350 and 7440). Only a new ACK or the timer sends anything. Answering a
 * duplicate ACK would double every packet from then on (RFC 1123, section 4.2.3.1).
 */
export class Transfer {
  /** Counted without wrapping. Block 0 is the OACK. */
  private acked: number
  private sent: number
  private last = Infinity
  private tries = 0
  private resent = 0
  private heardAt: number
  private slowestMs = 0
  private loading = false
  private ended = false
  private timer: NodeJS.Timeout | undefined
  private timerMs = 0

  constructor(private readonly deps: TransferOptions) {
    this.acked = this.sent = deps.terms.accepted.size > 0 ? -1 : 0
    this.heardAt = deps.clock()
  }

  /** Whether the client has yet to answer. */
  get unanswered(): boolean {
    return this.acked < (this.deps.terms.accepted.size > 0 ? 0 : 1)
  }

  start(): void {
    this.sendWindow()
  }

  receive(packet: Packet): void {
    if (this.ended) return
    if (packet.kind === 'error') {
      const probe =
        this.acked <= 0 &&
        this.deps.terms.accepted.has('tsize') &&
        (this.acked < 0 || packet.code === ERROR.options)
      return this.end(
        probe
          ? { kind: 'probe' }
          : { kind: 'failed', reason: `the client gave up (error ${packet.code}, "${packet.message}")` },
      )
    }
    if (packet.kind !== 'ack') return
    const advance = (packet.block - this.acked) & 0xffff
    if (advance === 0 || this.acked + advance > this.sent) return

    const now = this.deps.clock()
    if (this.tries === 0) this.slowestMs = Math.max(now - this.heardAt, this.slowestMs * 0.95)
    this.acked += advance
    this.tries = 0
    this.heardAt = now
    if (this.acked === this.last) this.end({ kind: 'complete', resent: this.resent })
    else this.sendWindow()
  }

  abort(reason: string): void {
    if (this.ended) return
    this.deps.send(encodeError(ERROR.other, reason))
    this.end({ kind: 'failed', reason })
  }

  /** Ends without a word to the client, which has started over. */
  drop(): void {
    this.end({ kind: 'probe' })
  }

  private sendWindow(): void {
    const { terms, blocks, send } = this.deps
    if (this.loading || this.ended) return
    if (this.acked < 0) {
      send(encodeOptionAck(terms.accepted))
      this.sent = 0
      return this.arm()
    }
    const [from, to] = [this.acked * terms.blockSize, (this.acked + terms.windowSize) * terms.blockSize]
    if (!blocks.holds(to)) return this.load(from, to)
    for (let block = this.acked + 1; block <= Math.min(this.acked + terms.windowSize, this.last); block++) {
      const data = blocks.slice((block - 1) * terms.blockSize, terms.blockSize)
      // A short block, even an empty one, is the end.
      if (data.length < terms.blockSize) this.last = block
      if (block <= this.sent) this.resent++
      else this.sent = block
      send(data, dataHeader(block))
    }
    this.arm()
  }

  private load(from: number, to: number): void {
    this.loading = true
    this.deps.blocks.load(from, to).then(
      () => {
        this.loading = false
        this.sendWindow()
      },
      (error: unknown) => this.abort(`the file could not be read: ${messageOf(error)}`),
    )
  }

  /** The timeout that was agreed; else a second, until the link has shown that it loses packets. */
  private timeout(): number {
    const usual =
      this.resent > 0 ? Math.max(SHORTEST_TIMEOUT_MS, 4 * Math.ceil(this.slowestMs)) : FIRST_TIMEOUT_MS
    const first = this.unanswered ? FIRST_TIMEOUT_MS : Math.min(usual, FIRST_TIMEOUT_MS)
    return this.deps.terms.timeoutMs ?? Math.min(first * 2 ** Math.max(0, this.tries - 1), LONGEST_TIMEOUT_MS)
  }

  private arm(): void {
    const ms = this.timeout()
    if (ms === this.timerMs) return void this.timer?.refresh()
    clearTimeout(this.timer)
    this.timer = setTimeout(() => this.expire(), ms)
    this.timerMs = ms
  }

  private expire(): void {
    const silent = this.deps.clock() - this.heardAt
    // A request with a forged source gets few packets.
    if (++this.tries <= FEWEST_TRIES || (!this.unanswered && silent < GIVE_UP_AFTER_MS))
      return this.sendWindow()
    // Clients leave once they have the last block, so its ACK, if lost, is never repeated.
    if (this.acked + 1 === this.last && !this.unanswered)
      return this.end({ kind: 'complete', resent: this.resent })
    const blame = 'a firewall may be blocking the reply, which comes from a new port'
    this.end({
      kind: 'failed',
      reason: this.unanswered
        ? `the client never answered; ${blame}`
        : `the client stopped answering after block ${this.acked}`,
    })
  }

  private end(ending: Ending): void {
    if (this.ended) return
    this.ended = true
    clearTimeout(this.timer)
    this.deps.onEnd(ending)
  }
}
