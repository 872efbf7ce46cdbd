import type { RemoteInfo, Socket } from 'node:dgram'
import { setTimeout as delay } from 'node:timers/promises'
import { messageOf, ZygoteError } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import { formatSize } from '../base/size.js'
import { plural } from '../base/text.js'
import { formatDuration, type Clock } from '../base/time.js'
import type { Machines } from '../boot/machines.js'
import type { CurrentSite } from '../config/site.js'
import { ANY, parseIpv4, type Ipv4 } from '../net/ipv4.js'
import type { Link } from '../net/link.js'
import { listenError } from '../net/listen-error.js'
import { bindUdp } from '../net/udp.js'
import { Blocks, sizeOf } from './blocks.js'
import { decode, encodeError, ERROR, type ReadRequest } from './codec.js'
import type { Served, TftpFiles } from './files.js'
import { BLOCK_OVERHEAD, negotiate } from './negotiate.js'
import { Transfer, type Ending } from './transfer.js'

export const TFTP_PORT = 69
export const MOST_TRANSFERS = 2048
export const MOST_TRANSFERS_PER_CLIENT = 128

export interface TftpServiceOptions {
  readonly site: CurrentSite
  readonly files: TftpFiles
  readonly machines: Machines
  readonly log: Logger
  readonly clock: Clock
  readonly url: (address: Ipv4) => string
}

interface Running {
  readonly name: string
  transfer?: Transfer
}

/** Read-only TFTP on one interface. */
export class TftpService {
  private socket: Socket | undefined
  /** By the client's address, then its port. */
  private readonly running = new Map<string, Map<number, Running>>()
  private count = 0

  constructor(private readonly deps: TftpServiceOptions) {}

  /** Returns the port, for a caller that asked for any. */
  async listen(link: Link, port: number = TFTP_PORT): Promise<number> {
    const socket = await bindUdp({ device: link, address: link.cidr.address, port, busy: true }).catch(
      (error: unknown) => {
        throw listenError(error, { service: 'TFTP', protocol: 'UDP', port, place: link.name })
      },
    )
    this.socket = socket
    socket.on('message', (bytes, from) => {
      const packet = decode(bytes)
      // Port 0 cannot be answered, and trying throws.
      if (from.port === 0) return
      if (packet.kind === 'write') this.refuse(from, ERROR.denied, 'This server is read-only')
      if (packet.kind === 'read') this.admit(link, packet, from)
    })
    return socket.address().port
  }

  /** Takes no new request, and gives running transfers `graceMs` to finish. */
  async close(graceMs: number = 0): Promise<void> {
    this.socket?.close()
    this.socket = undefined
    const transfers = (): Transfer[] =>
      [...this.running.values()].flatMap((ports) => [...ports.values()].flatMap((one) => one.transfer ?? []))
    const deadline = Date.now() + graceMs
    while (Date.now() < deadline && transfers().some((transfer) => !transfer.unanswered)) await delay(20)
    for (const transfer of transfers()) transfer.abort('the server is stopping')
  }

  private refuse(to: RemoteInfo, code: number, message: string): void {
    this.socket?.send(encodeError(code, message), to.port, to.address)
  }

  private admit(link: Link, request: ReadRequest, from: RemoteInfo): void {
    const earlier = this.running.get(from.address)?.get(from.port)
    // The request was repeated before our answer got there; the transfer's timer takes care of it.
    if (earlier?.name === request.name && (earlier.transfer?.unanswered ?? true)) return
    earlier?.transfer?.drop()
    if (request.mode !== 'octet' && request.mode !== 'netascii')
      return this.refuse(from, ERROR.illegal, 'The mode must be octet or netascii')
    const ports = this.running.get(from.address) ?? new Map<number, Running>()
    if (this.count >= MOST_TRANSFERS || ports.size >= MOST_TRANSFERS_PER_CLIENT) {
      return this.refuse(
        from,
        ERROR.other,
        `Too many transfers: the limit is ${MOST_TRANSFERS_PER_CLIENT} for a client and ${MOST_TRANSFERS} in all`,
      )
    }

    const running: Running = { name: request.name }
    this.running.set(from.address, ports.set(from.port, running))
    this.count++
    const release = (): void => {
      this.count--
      if (ports.get(from.port) === running) ports.delete(from.port)
      if (ports.size === 0 && this.running.get(from.address) === ports) this.running.delete(from.address)
    }
    const ip = parseIpv4(from.address) ?? ANY
    this.deps.files
      .find(request.name, ip, this.deps.url(link.cidr.address))
      .then(async (served) => {
        running.transfer = await this.begin(link, request, served, from, release)
      })
      .catch((error: unknown) => {
        release()
        const missing = error instanceof ZygoteError && error.refusal === 'missing'
        this.refuse(
          from,
          missing ? ERROR.notFound : ERROR.other,
          missing ? 'File not found' : messageOf(error),
        )
        this.deps.machines.tellAt(ip, {
          kind: 'note',
          level: missing ? undefined : 'error',
          message: `Refused a TFTP request: ${messageOf(error)}`,
        })
      })
  }

  private async begin(
    link: Link,
    request: ReadRequest,
    served: Served,
    from: RemoteInfo,
    release: () => void,
  ): Promise<Transfer> {
    const { site, clock } = this.deps
    // Bound to the address that was asked, because firmware drops a reply from any other.
    const socket = await bindUdp({ device: link, address: link.cidr.address, port: 0 })
    const netascii = request.mode === 'netascii'
    const largestBlock = site().settings.tftp.blksize ?? link.mtu - BLOCK_OVERHEAD
    const terms = negotiate(request.options, netascii ? undefined : sizeOf(served.content), largestBlock)
    const blocks = new Blocks(served.content, netascii)
    const began = clock()
    const transfer = new Transfer({
      terms,
      blocks,
      clock,
      send: (packet) => socket.send(packet, from.port, from.address),
      onEnd: (ending) => {
        blocks.close()
        socket.close()
        release()
        this.tell(from, served, ending, clock() - began)
      },
    })
    socket.on('message', (bytes, sender) => {
      const packet = decode(bytes)
      if (sender.port === from.port && sender.address === from.address) transfer.receive(packet)
      // RFC 1350, section 4: a stray packet is refused, and the transfer goes on.
      else if (packet.kind !== 'error' && sender.port !== 0)
        socket.send(encodeError(ERROR.unknownTransfer, 'Unknown transfer'), sender.port, sender.address)
    })
    if (this.socket) transfer.start()
    else transfer.drop()
    return transfer
  }

  private tell(
    from: RemoteInfo,
    { name, content, isLoader, onSent }: Served,
    ending: Ending,
    ms: number,
  ): void {
    const { machines, log } = this.deps
    const ip = parseIpv4(from.address) ?? ANY
    if (ending.kind === 'probe')
      return log.debug({ machine: from.address }, `Asked for the size of ${name} by TFTP`)
    if (ending.kind === 'failed')
      return machines.tellAt(ip, {
        kind: 'error',
        level: 'warn',
        message: `TFTP of ${name} failed: ${ending.reason}`,
      })
    onSent?.()
    const loss = ending.resent > 0 ? `, ${plural(ending.resent, 'packet')} sent again` : ''
    machines.tellAt(ip, {
      kind: isLoader ? 'loader' : 'download',
      message: `Fetched ${name} by TFTP (${formatSize(sizeOf(content))} in ${formatDuration(ms)}${loss})`,
    })
  }
}
