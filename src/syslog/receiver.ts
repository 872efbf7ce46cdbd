import type { Socket } from 'node:dgram'
import { LRUCache } from 'lru-cache'
import { codeOf } from '../base/errors.js'
import { hideNamed, type Secrets } from '../base/hidden.js'
import { MINUTE, SECOND, type Clock } from '../base/time.js'
import type { Machines } from '../machines/machines.js'
import { parseIpv4, type Ipv4 } from '../net/ipv4.js'
import type { Link } from '../net/link.js'
import { listenError } from '../net/listen-error.js'
import { bindUdp } from '../net/udp.js'
import { parseSyslog } from './parse.js'

const SYSLOG_PORT = 514

export interface SyslogOptions {
  readonly machines: Pick<Machines, 'recordAt'>
  readonly secrets: Secrets
  readonly clock: Clock
}

interface Rate {
  readonly burst: number
  readonly perSecond: number
}

/** A kernel's whole start-up arrives in one burst. */
const EACH_SENDER: Rate = { burst: 1000, perSecond: 20 }
const ALL_SENDERS: Rate = { burst: 5000, perSecond: 500 }

const ERROR = 3
const DEBUG = 7

class TokenBucket {
  warnedAt = -Infinity
  private left: number
  private at = Infinity

  constructor(private readonly rate: Rate) {
    this.left = rate.burst
  }

  take(now: number): boolean {
    this.left = Math.min(
      this.rate.burst,
      this.left + (Math.max(0, now - this.at) * this.rate.perSecond) / SECOND,
    )
    this.at = now
    if (this.left < 1) return false
    this.left--
    return true
  }
}

/** Files what devices say by syslog under the machine that has the sender's address. */
export class SyslogReceiver {
  readonly counts = { filed: 0, dropped: 0 }
  private readonly senders = new LRUCache<Ipv4, TokenBucket>({ max: 4096 })
  private readonly everyone = new TokenBucket(ALL_SENDERS)

  constructor(private readonly deps: SyslogOptions) {}

  /** The socket, for the caller to close, or why there is none. */
  async listen(link: Link): Promise<Socket | string> {
    try {
      const socket = await bindUdp({
        device: link,
        address: link.cidr.address,
        port: SYSLOG_PORT,
        busy: true,
      })
      return socket.on('message', (datagram, { address }) => {
        const ip = parseIpv4(address)
        if (ip !== undefined) this.receive(datagram, ip)
      })
    } catch (error) {
      const { message } = listenError(error, {
        service: 'syslog',
        protocol: 'UDP',
        port: SYSLOG_PORT,
        place: link.name,
      })
      return codeOf(error) === 'EADDRINUSE'
        ? `${message} Or set "syslog: false" in config/zygote.yml.`
        : message
    }
  }

  receive(datagram: Buffer, ip: Ipv4): void {
    const { machines, secrets } = this.deps
    if (!this.admits(ip)) {
      this.counts.dropped++
      return
    }
    const line = parseSyslog(datagram)
    if (!line || line.severity === DEBUG) return
    this.counts.filed++
    // An installer logs its kernel command line and the answers that it was given.
    const text = secrets.hide(line.text).replace(/\S+=\S+/g, hideNamed)
    // What a device calls an error is not one of the server's.
    machines.recordAt(ip, { type: 'syslog', level: line.severity <= ERROR ? 'warn' : undefined, text })
  }

  private admits(ip: Ipv4): boolean {
    const now = this.deps.clock()
    let own = this.senders.get(ip)
    if (!own) this.senders.set(ip, (own = new TokenBucket(EACH_SENDER)))
    if (own.take(now)) return this.everyone.take(now)
    if (now - own.warnedAt > MINUTE) {
      own.warnedAt = now
      const text = `It sends more than ${EACH_SENDER.perSecond} syslog lines a second, so some are dropped`
      this.deps.machines.recordAt(ip, { type: 'syslog', level: 'warn', text })
    }
    return false
  }
}
