import type { IncomingMessage, RequestListener } from 'node:http'
import type { Socket } from 'node:net'
import { formatSize } from '../../base/size.js'
import { isLoopback, parseIpv4 } from '../../net/ipv4.js'
import { LARGEST_BODY } from './request.js'
import { send } from './respond.js'

export const MOST_CONNECTIONS = 8192
export const MOST_CONNECTIONS_PER_CLIENT = 2048

/** Bodies that are still arriving are held in memory. Small ones, such as a job's callback, always pass. */
const MOST_BODY_BYTES = 64_000_000
const SMALL_BODY = 16_000

const BUSY = `Too many connections: the limit is ${MOST_CONNECTIONS_PER_CLIENT} for a client and ${MOST_CONNECTIONS} in all.\n`
const BUSY_RESPONSE = `HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nRetry-After: 1\r\nContent-Length: ${BUSY.length}\r\n\r\n${BUSY}`

/** Turns away, at once and with the reason, what would take more than its share. */
export class Admission {
  private readonly byClient = new Map<string, number>()
  private connections = 0
  private bodyBytes = 0

  /** False if the connection has been refused. */
  admit(socket: Socket): boolean {
    const client = socket.remoteAddress ?? ''
    const own = this.byClient.get(client) ?? 0
    // An administrator on this host can still get in while the network is flooded.
    const ip = parseIpv4(client)
    const full = this.connections >= MOST_CONNECTIONS + (ip !== undefined && isLoopback(ip) ? 64 : 0)
    if (full || own >= MOST_CONNECTIONS_PER_CLIENT) {
      socket
        .on('error', () => undefined)
        .resume()
        .end(BUSY_RESPONSE)
      // Closing with the request unread would reset the connection before the client had the reason.
      setTimeout(() => socket.destroy(), 250).unref()
      return false
    }
    this.count(client, 1)
    socket.once('close', () => this.count(client, -1))
    return true
  }

  limitBodies(application: RequestListener): RequestListener {
    return (request, response) => {
      const size = claimedSize(request)
      if (size > SMALL_BODY) {
        if (this.bodyBytes + size > MOST_BODY_BYTES) {
          const message = `Too many uploads at once: the limit is ${formatSize(MOST_BODY_BYTES)} in all. Try again.\n`
          return send(response, 503, message, { connection: 'close', 'retry-after': '1' })
        }
        this.bodyBytes += size
        response.once('close', () => (this.bodyBytes -= size))
      }
      application(request, response)
    }
  }

  private count(client: string, step: number): void {
    const own = (this.byClient.get(client) ?? 0) + step
    if (own > 0) this.byClient.set(client, own)
    else this.byClient.delete(client)
    this.connections += step
  }
}

/** Only an administrator's body can be larger than LARGEST_BODY. */
function claimedSize({ headers }: IncomingMessage): number {
  return headers['transfer-encoding'] === undefined
    ? Math.min(Number(headers['content-length'] ?? 0), LARGEST_BODY)
    : LARGEST_BODY
}
