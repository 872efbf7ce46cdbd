import { once } from 'node:events'
import { createServer, type RequestListener, type Server } from 'node:http'
import type { AddressInfo } from 'node:net'
import { messageOf } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import { SECOND } from '../base/time.js'
import { ANY, formatIpv4, type Ipv4 } from '../net/ipv4.js'
import { listenError } from '../net/listen-error.js'

/** UEFI keeps one connection across its HEAD and GET, and iPXE across a menu's wait. */
const KEEP_ALIVE_MS = 65 * SECOND

/** One application on one port of several addresses. */
export class HttpListeners {
  private readonly servers = new Map<Ipv4, Server>()

  constructor(
    /** 0 means any, until the first address has been given one. */
    public port: number,
    private readonly application: RequestListener,
    private readonly log: Logger,
  ) {}

  get addresses(): Ipv4[] {
    return [...this.servers.keys()]
  }

  async listen(address: Ipv4): Promise<void> {
    if (this.servers.has(address) || this.servers.has(ANY)) return
    const server = createServer({ keepAliveTimeout: KEEP_ALIVE_MS }, this.application)
    try {
      await once(
        server.listen({ host: formatIpv4(address), port: this.port, backlog: 4096, exclusive: true }),
        'listening',
      )
    } catch (error) {
      throw listenError(error, {
        service: 'HTTP',
        protocol: 'TCP',
        port: this.port,
        place: formatIpv4(address),
      })
    }
    server.on('error', (error) => this.log.error({}, `HTTP on ${formatIpv4(address)}: ${messageOf(error)}`))
    this.port = (server.address() as AddressInfo).port
    this.servers.set(address, server)
  }

  /** Takes no new connection, and gives running requests `graceMs` to finish. */
  async close(graceMs: number): Promise<void> {
    const servers = [...this.servers.values()]
    this.servers.clear()
    const sweep = setInterval(() => servers.forEach((server) => server.closeIdleConnections()), 20)
    const deadline = setTimeout(() => servers.forEach((server) => server.closeAllConnections()), graceMs)
    await Promise.all(servers.map((server) => once(server.close(), 'close')))
    clearInterval(sweep)
    clearTimeout(deadline)
  }
}
