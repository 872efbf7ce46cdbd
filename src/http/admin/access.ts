import type { IncomingMessage } from 'node:http'
import { sameSecret } from '../../base/token.js'
import { isLoopback } from '../../net/ipv4.js'
import { peerOf } from '../server/request.js'

const FORWARDING = /^(forwarded|via|x-forwarded-.*|x-real-ip)$/
const LOOPBACK_HOST = /^(localhost|127(\.\d{1,3}){3}|\[::1\])(:\d+)?$/i

/** Why a request does not count as coming from this host, or undefined if it does. */
export function whyNotLocal(request: IncomingMessage): string | undefined {
  const { host = 'localhost', origin, 'sec-fetch-site': site, 'sec-fetch-mode': mode } = request.headers
  const peer = peerOf(request)
  if (peer === undefined || !isLoopback(peer)) return 'from another machine'
  if (Object.keys(request.headers).some((name) => FORWARDING.test(name))) return 'through a proxy'
  // A web page can make a browser on this host call us, directly or by pointing its own name at 127.0.0.1.
  if (!LOOPBACK_HOST.test(host)) return 'under a host name other than localhost'
  if (origin !== undefined && origin.replace(/^https?:\/\//, '') !== host) return 'from another web page'
  return site === 'cross-site' && mode !== 'navigate' ? 'from another web page' : undefined
}

/** Why administration is refused, or undefined if it is allowed. */
export function refusalOf(request: IncomingMessage, token: string): string | undefined {
  const why = whyNotLocal(request)
  const given = /^Bearer +(\S.*)$/i.exec(request.headers.authorization ?? '')?.[1]
  if (why === undefined || (given !== undefined && sameSecret(given, token))) return undefined
  const where = 'The token is ZYGOTE_TOKEN, or else in the file "token" in the state folder of the server.'
  return given === undefined
    ? `Administration ${why} needs "Authorization: Bearer <token>". ${where}`
    : `That is not the token. ${where}`
}
