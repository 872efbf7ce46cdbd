import type { Clock } from '../base/time.js'
import type { Boots } from '../boot/boots.js'
import type { Loaders } from '../boot/loaders.js'
import type { Network, Offered } from '../dhcp/network.js'
import { relayedMode } from '../dhcp/networks.js'
import type { Responder } from '../dhcp/responder.js'
import type { DhcpService } from '../dhcp/service.js'
import type { Directory } from '../machines/look-up.js'
import type { Images } from '../media/images/images.js'
import type { Ipv4 } from '../net/ipv4.js'
import type { Link } from '../net/link.js'
import type { Cells } from '../render/cells.js'
import type { Jinja } from '../render/jinja/jinja.js'
import type { Templates } from '../render/templates.js'
import type { SiteCode } from '../site/hooks/site-code.js'
import type { LiveSite } from '../site/live-site.js'
import type { Checksums } from '../switches/checksums.js'

// What diagnosis looks at. app/ provides it.

/** A site, with or without a server. */
export interface InspectedSite extends Directory {
  readonly boots: Pick<Boots, 'planFor'>
  readonly cells: Cells
  readonly templates: Templates
  readonly jinja: Pick<Jinja, 'check'>
  readonly code: SiteCode
  readonly checksums: Checksums
  readonly loaders: Loaders
  readonly clock: Clock
}

export interface InspectedLink {
  readonly name: string
  /** Undefined while the interface or its address is gone. */
  readonly serving:
    | {
        readonly link: Link
        readonly network: Network
        readonly dhcp: DhcpService | undefined
        readonly syslog: object | string | undefined
        readonly bench: Offered & { readonly troubles: readonly string[]; readonly forwardsNames: boolean }
      }
    | undefined
  readonly urls: (address: Ipv4) => { readonly url: string }
}

export interface InspectedServer {
  readonly core: InspectedSite
  readonly live: Pick<LiveSite, 'errors' | 'refresh'>
  readonly links: readonly InspectedLink[]
  readonly networks: { readonly all: readonly Network[] }
  readonly responder: Pick<Responder, 'peek'>
  readonly http: { readonly port: number }
  /** Missing where no server runs. */
  readonly images?: Pick<Images, 'prepare'>
  readonly libc: object | undefined
  readonly webhooks: { readonly counts: Readonly<Record<string, number>> }
  readonly syslog: { readonly counts: Readonly<Record<string, number>> }
  troubles(): string[]
}

/** Undefined if DHCP does not run on that network. */
export function modeOf({ links }: InspectedServer, network: Network): string | undefined {
  return network.relayed
    ? relayedMode(network)
    : links.find(({ serving }) => serving?.network === network)?.serving?.dhcp?.keeper.state.mode
}
