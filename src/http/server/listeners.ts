import { once } from 'node:events'
import {
  createServer,
  type IncomingMessage,
  type RequestListener,
  type Server,
  type ServerResponse,
} from 'node:http'
import type { AddressInfo, Socket } from 'node:net'
import { messageOf } from '../../base/errors.js'
import type { Logger } from '../../base/log.js'
import { SECOND } from '../../base/time.js'
import { ANY, formatIpv4, type Ipv4 } from '../../net/ipv4.js'
import { listenError } from '../../net/listen-error.js'
import { Admission } from './admission.js'
import { besideTls, type Tls } from './tls.js'

const TIMEOUTS = {
  /** UEFI keeps one connection across its HEAD and GET, and iPXE across a menu's wait. */
  keepAliveTimeout: 65 * SECOND,
  headersTimeout: 10 * SECOND,
  requestTimeout: 60 * SECOND,
  connectionsCheckingInterval: SECOND,
}

/** For a client that has stopped reading. */
const SILENCE_MS = 120 * SECOND

/** One application on one port of several addresses, and on a second port with TLS if that is set up. */
export class HttpListeners {
  tlsPort: number | undefined
  readonly addresses: Ipv4[] = []
  private readonly servers: Server[] = []
  private readonly sockets = new Set<Socket>()
  private readonly admission = new Admission()

  constructor(
    /** 0 means any, until the first address has been given one. */
    public port: number,
    private readonly application: RequestListener,
    private readonly log: Logger,
    private readonly tls?: Tls,
  ) {
    this.tlsPort = tls?.port
  }

  async listen(address: Ipv4): Promise<void> {
    if (this.addresses.includes(address) || this.addresses.includes(ANY)) return
    const application = this.admission.limitBodies(this.application)
    const { tls } = this
    const plain = createServer(TIMEOUTS, tls ? besideTls(application, () => this.tlsPort ?? 0) : application)
    this.port = await this.open(plain, 'HTTP', address, this.port)
    this.addresses.push(address)
    if (!tls) return
    const options = { ...TIMEOUTS, cert: tls.cert, key: tls.key, handshakeTimeout: TIMEOUTS.headersTimeout }
    this.tlsPort = await this.open(
      (await import('node:https')).createServer(options, application),
      'HTTPS',
      address,
      this.tlsPort ?? 0,
    )
  }

  /** Takes no new connection, and gives running requests `graceMs` to finish. */
  async close(graceMs: number): Promise<void> {
    const servers = this.servers.splice(0)
    const sweep = setInterval(() => {
      for (const server of servers) server.closeIdleConnections()
      // Browsers open connections ahead of need.
      for (const socket of this.sockets) if (socket.bytesRead === 0) socket.destroy()
    }, 20)
    const deadline = setTimeout(() => this.sockets.forEach((socket) => socket.destroy()), graceMs)
    await Promise.all(servers.map((server) => once(server.close(), 'close')))
    clearInterval(sweep)
    clearTimeout(deadline)
  }

  private async open(server: Server, service: string, address: Ipv4, port: number): Promise<number> {
    const host = formatIpv4(address)
    // The server's own listener starts to read requests, so it hears only of the connections that are admitted.
    const [serve] = server.listeners('connection') as ((socket: Socket) => void)[]
    server.removeAllListeners('connection').on('connection', (socket: Socket) => {
      if (!this.admission.admit(socket)) return
      this.sockets.add(socket.once('close', () => this.sockets.delete(socket)))
      serve?.call(server, socket)
    })
    server.prependListener('request', closeWithConnection)
    server.timeout = SILENCE_MS
    try {
      await once(server.listen({ host, port, backlog: 4096, exclusive: true }), 'listening')
    } catch (error) {
      throw listenError(error, { service, protocol: 'TCP', port, place: host })
    }
    this.servers.push(
      server.on('error', (error) => this.log.error({}, `${service} on ${host}: ${messageOf(error)}`)),
    )
    return (server.address() as AddressInfo).port
  }
}

/** Node.js never closes a pipelined response whose client goes before its turn, so its file would stay open. apt pipelines. */
function closeWithConnection({ socket }: IncomingMessage, response: ServerResponse): void {
  if (response.socket) return
  const close = (): void => void response.destroy().emit('close')
  socket.setMaxListeners(0).once('close', close)
  response.once('socket', () => socket.off('close', close))
}
