import { setTimeout as delay } from 'node:timers/promises'
import { messageOf, ZygoteError } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import type { Clock } from '../base/time.js'
import { isOptionalFile } from '../boot/optional-files.js'
import { Unanswered } from '../events/throttle.js'
import type { Machines } from '../machines/machines.js'
import { openDatagrams } from '../net/datagrams.js'
import { formatIpv4, type Ipv4 } from '../net/ipv4.js'
import type { Link } from '../net/link.js'
import { listenError } from '../net/listen-error.js'
import type { Datagrams } from '../net/udp.js'
import type { CurrentSite } from '../site/site.js'
import { Blocks, SharedFiles, sizeOf } from './blocks.js'
import { decode, encodeError, ERROR, type ReadRequest } from './codec.js'
import { cleanName, type Served, type TftpFiles } from './files.js'
import { BLOCK_OVERHEAD, negotiate } from './negotiate.js'
import { peerKey, TransferPorts } from './ports.js'
import { Transfer, type Ending } from './transfer.js'

export const TFTP_PORT = 69
export const MOST_TRANSFERS = 2048
export const MOST_TRANSFERS_PER_CLIENT = 128

export interface TftpServiceOptions {
  readonly site: CurrentSite
  readonly files: TftpFiles
  readonly machines: Pick<Machines, 'recordAt'>
  readonly log: Logger
  readonly clock: Clock
  readonly url: (address: Ipv4) => string
}

/** A request that has been admitted. It has no transfer until its file has been found. */
interface Running {
  readonly request: ReadRequest
  readonly ip: Ipv4
  readonly port: number
  transfer?: Transfer
  repeated?: boolean
}

/** Read-only TFTP on one interface. */
export class TftpService {
  private socket: Datagrams | undefined
  private readonly unanswered: Unanswered
  private readonly ports = new TransferPorts((ip) =>
    this.tell(ip, 'Ignored a TFTP packet, because it belongs to no transfer'),
  )
  private readonly shared = new SharedFiles()
  /** By the client's address and port. */
  private readonly running = new Map<number, Running>()
  private readonly perClient = new Map<Ipv4, number>()

  constructor(private readonly deps: TftpServiceOptions) {
    this.unanswered = new Unanswered('TFTP', deps.log, deps.clock)
  }

  /** Returns the port, for a caller that asked for any. */
  async listen(link: Link, port: number = TFTP_PORT): Promise<number> {
    try {
      await this.ports.open(link)
      this.socket = await openDatagrams(
        { device: link, address: link.cidr.address, port },
        (bytes, ip, from) => {
          const packet = decode(bytes)
          if (packet.kind === 'read') this.admit(link, { request: packet, ip, port: from })
          else if (packet.kind === 'write')
            this.refuse({ ip, port: from }, ERROR.denied, 'This server is read-only')
          else this.tell(ip, 'Ignored a TFTP packet, because it is not a request for a file')
        },
      )
      return this.socket.port
    } catch (error) {
      this.ports.close()
      throw listenError(error, { service: 'TFTP', protocol: 'UDP', port, place: link.name })
    }
  }

  /** Takes no new request, and gives running transfers `graceMs` to finish. */
  async close(graceMs: number = 0): Promise<void> {
    this.socket?.close()
    this.socket = undefined
    const transfers = (): Transfer[] => [...this.running.values()].flatMap(({ transfer }) => transfer ?? [])
    const deadline = Date.now() + graceMs
    while (Date.now() < deadline && transfers().some((transfer) => !transfer.unanswered)) await delay(20)
    for (const transfer of transfers()) transfer.abort('the server is stopping')
    this.ports.close()
  }

  private tell(ip: Ipv4, message: string): void {
    this.unanswered.tell(formatIpv4(ip), message)
  }

  private refuse({ ip, port }: Pick<Running, 'ip' | 'port'>, code: number, message: string): void {
    this.socket?.send(encodeError(code, message), ip, port)
    this.tell(ip, `Refused a TFTP request: ${message}`)
  }

  /** A file that cannot be had is part of a boot, so this goes into the history. */
  private fail({ request, ip, port }: Running, error: unknown): void {
    const { log, machines } = this.deps
    const missing = error instanceof ZygoteError && error.refusal === 'missing'
    const [machine, text] = [formatIpv4(ip), `Refused a TFTP request: ${messageOf(error)}`]
    const packet = missing
      ? encodeError(ERROR.notFound, 'File not found')
      : encodeError(ERROR.other, messageOf(error))
    this.socket?.send(packet, ip, port)
    if (missing && isOptionalFile(cleanName(request.name)))
      log.debug({ machine }, `${messageOf(error)}, which is optional`)
    else if (this.unanswered.events.admits(machine, text))
      machines.recordAt(ip, { type: 'note', level: missing ? undefined : 'error', text })
    else log.debug({ machine }, text)
  }

  private admit(link: Link, running: Running): void {
    const { request, ip, port } = running
    const earlier = this.running.get(peerKey(ip, port))
    // Either our answer is late, and the transfer's timer takes care of it, or this follows a size probe
    // whose closing ERROR we have yet to read.
    if (earlier && isSame(earlier.request, request) && (earlier.transfer?.unanswered ?? true)) {
      earlier.repeated = true
      return
    }
    if (earlier) {
      earlier.repeated = false
      earlier.transfer?.drop()
      this.release(earlier)
    }
    if (request.mode !== 'octet' && request.mode !== 'netascii')
      return this.refuse(running, ERROR.illegal, 'The mode must be octet or netascii')
    const own = this.perClient.get(ip) ?? 0
    if (this.running.size >= MOST_TRANSFERS || own >= MOST_TRANSFERS_PER_CLIENT) {
      return this.refuse(
        running,
        ERROR.other,
        `Too many transfers: the limit is ${MOST_TRANSFERS_PER_CLIENT} for a client and ${MOST_TRANSFERS} in all`,
      )
    }

    this.running.set(peerKey(ip, port), running)
    this.perClient.set(ip, own + 1)
    this.begin(link, running).catch((error: unknown) => {
      this.release(running)
      this.fail(running, error)
    })
  }

  private isCurrent(running: Running): boolean {
    return this.running.get(peerKey(running.ip, running.port)) === running
  }

  private release(running: Running): void {
    const { ip, port } = running
    if (!this.isCurrent(running)) return
    this.running.delete(peerKey(ip, port))
    const left = (this.perClient.get(ip) ?? 1) - 1
    if (left > 0) this.perClient.set(ip, left)
    else this.perClient.delete(ip)
  }

  private async begin(link: Link, running: Running): Promise<void> {
    const { site, clock, files, url } = this.deps
    const { request, ip, port } = running
    const served = await files.find(request.name, ip, url(link.cidr.address))
    const content = await this.shared.share(served.content)
    if (!this.socket || !this.isCurrent(running)) return this.release(running)

    const netascii = request.mode === 'netascii'
    const largestBlock = site().settings.tftp.blksize ?? link.mtu - BLOCK_OVERHEAD
    const terms = negotiate(request.options, netascii ? undefined : sizeOf(content), largestBlock)
    const blocks = new Blocks(content, netascii)
    const channel = this.ports.connect(ip, port, (packet) => running.transfer?.receive(packet))
    const began = clock()
    const onEnd = (ending: Ending): void => {
      blocks.close()
      channel.close()
      this.release(running)
      this.record(ip, served, ending, clock() - began)
      if (ending.kind === 'probe' && running.repeated) this.admit(link, { request, ip, port })
    }
    running.transfer = new Transfer({ terms, blocks, clock, send: channel.send, onEnd })
    running.transfer.start()
  }

  private record(
    ip: Ipv4,
    { name, content, isLoader, isRecorded, onSent }: Served,
    ending: Ending,
    ms: number,
  ): void {
    const { machines, log } = this.deps
    if (ending.kind === 'probe')
      return log.debug({ machine: formatIpv4(ip) }, `Asked for the size of ${name} by TFTP`)
    if (ending.kind === 'failed')
      return machines.recordAt(ip, { type: 'tftp-failed', file: name, reason: ending.reason })
    onSent?.()
    if (isRecorded) return
    const [bytes, { resent }] = [sizeOf(content), ending]
    machines.recordAt(ip, { type: 'transfer', file: name, by: 'TFTP', loader: isLoader, bytes, ms, resent })
  }
}

function isSame(a: ReadRequest, b: ReadRequest): boolean {
  return a.name === b.name && a.mode === b.mode && [...a.options].join() === [...b.options].join()
}
