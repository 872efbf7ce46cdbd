import { lookup } from 'node:dns/promises'
import { once } from 'node:events'
import type { Socket } from 'node:net'
import { SocksClient } from 'socks'
import { hostOf, portOf, type SocksTerms, type WebProxy } from './http-proxy.js'

/** Has the SOCKS proxy at the other end of `socket` join it to the server of `url`. */
export async function socksTunnel(
  socket: Socket,
  { host, port }: WebProxy,
  { version, resolves, user, password }: SocksTerms,
  url: URL,
  signal: AbortSignal,
): Promise<void> {
  const join = async (): Promise<unknown> => {
    const target = resolves ? hostOf(url) : (await lookup(hostOf(url), version === 4 ? 4 : 0)).address
    return SocksClient.createConnection({
      command: 'connect',
      existing_socket: socket,
      proxy: { host, port, type: version, userId: user, password },
      destination: { host: target, port: portOf(url) },
    })
  }
  signal.throwIfAborted()
  await Promise.race([join(), once(signal, 'abort')])
  signal.throwIfAborted()
}
