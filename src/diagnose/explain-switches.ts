import { formatIpv4 } from '../net/ipv4.js'
import { otherServers } from '../switches/other-servers.js'
import type { Platform } from '../switches/platform.js'
import type { Location } from './location.js'

/** One note for each DHCP server, with the lines that send all of a platform's switches here. */
export function otherServerNotes(platform: Platform, { serving, url }: Location): string[] {
  const literal = new URL(url)
  if (serving) literal.hostname = formatIpv4(serving.link.cidr.address)
  const notes = Object.entries(otherServers(platform, url, literal.href.replace(/\/$/, ''))).map(
    ([server, lines]) =>
      [`Where ${server} gives the leases, this sends every ${platform.title} switch here:`, ...lines].join(
        '\n    ',
      ),
  )
  return /^(?!127\.)[\d.]+$/.test(literal.hostname)
    ? notes
    : [
        ...notes,
        'Zygote does not know the address at which switches reach it. Put that in http.url, and ask again.',
      ]
}
