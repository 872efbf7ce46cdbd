import type { Firmware } from '../boot/firmware.js'
import type { Loaders } from '../boot/loaders.js'
import { nextFile, type NextFile } from '../boot/next-file.js'
import type { BootOffer } from '../events/event.js'
import type { Assignment } from '../machines/assignment.js'
import { readSubOptions, subOption } from '../net/tlv.js'
import type { LoaderState } from '../store/records.js'
import type { Site } from '../site/site.js'
import type { ZtpOffer } from '../switches/offer.js'
import type { Requirements } from '../switches/platform.js'
import type { Client } from './client.js'
import { OPTION } from './message.js'
import type { NetworkContext } from './network.js'

/** The part of a reply that tells a client what to fetch. */
export interface BootAnswer {
  /** A TFTP name or a URL. */
  readonly file: string | undefined
  readonly options: ReadonlyMap<number, Buffer>
  readonly offer: BootOffer
  /** For firmware, so that the next iPXE can be told from the last. */
  readonly next?: NextFile
  readonly switch?: ZtpOffer & { readonly requires: Requirements | undefined }
}

export interface BootAnswerQuery {
  readonly client: Client
  readonly context: NetworkContext
  readonly assignment: Assignment
  readonly site: Site
  readonly loaders: Pick<Loaders, 'choose'>
  readonly chainloaded: boolean
  readonly loaderState: LoaderState
  /** As the address server, as a proxy on port 67, or as the boot server on port 4011. */
  readonly role: 'full' | 'proxy' | 'pxe'
}

const PXE = { discoveryControl: 6, bootMenu: 9, menuPrompt: 10, bootItem: 71 } as const
const END = Buffer.of(OPTION.end)

/** "Do not look for boot servers: fetch the file that this reply names." */
const FETCH_THE_FILE = subOption(PXE.discoveryControl, Buffer.of(8))

/** Spares iPXE two seconds of waiting for a proxy. It then ignores proxies, so only the address server may say it. */
const NO_PROXY_WAIT = subOption(176, Buffer.of(1))

/** A Pi's boot ROM looks for this menu item. The 3B compares 20 bytes, so the spaces matter. */
const RASPBERRY_PI_MENU = Buffer.concat([
  subOption(PXE.discoveryControl, Buffer.of(3)),
  subOption(PXE.menuPrompt, '\0PXE'),
  subOption(PXE.bootMenu, Buffer.concat([Buffer.of(0), subOption(0, 'Raspberry Pi Boot   ')])),
  END,
])

/** Undefined for a client that only wants an address. */
export function bootAnswer(query: BootAnswerQuery): BootAnswer | undefined {
  const { client, context, assignment, site, loaders, chainloaded, loaderState } = query
  const { firmware } = client
  if (!firmware) return undefined
  const next = nextFile({ firmware, assignment, loaders, boot: site.settings.boot, chainloaded, loaderState })
  const { reason } = next
  const ipxe = firmware.ipxe && (firmware.ipxe === 'limited' ? 'limited-ipxe' : 'ipxe')
  const kind = ipxe ?? (firmware.http ? 'http' : 'pxe')
  if (next.kind === 'none') {
    const trouble = next.isExpected ? undefined : true
    return { file: undefined, options: new Map(), offer: { client: kind, reason, trouble }, next }
  }

  let file = next.kind === 'script' ? `${context.url}/` : next.name
  // UEFI's HTTP client may have no DNS, and follows no redirect.
  if (next.kind === 'loader' && firmware.http && !file.includes('://'))
    file = `${context.literalUrl}/loaders/${encodeURI(file)}`
  const options = firmwareOptions(firmware, query)
  if (firmware.ipxe && query.role === 'full' && site.settings.boot.fast)
    options.set(OPTION.ipxe, NO_PROXY_WAIT)
  if (firmware.http || firmware.ipxe) options.set(OPTION.bootFile, Buffer.from(file))
  return { file, options, offer: { client: kind, file, reason }, next }
}

function firmwareOptions({ target, http }: Firmware, { client, role }: BootAnswerQuery): Map<number, Buffer> {
  const options = new Map<number, Buffer>()
  // From the address server, "PXEClient" would send UEFI on a needless round trip to port 4011.
  if (http || target === 'rpi' || role !== 'full')
    options.set(OPTION.vendorClass, Buffer.from(http ? 'HTTPClient' : 'PXEClient'))
  const item =
    role === 'pxe' ? readSubOptions(client.options.get(OPTION.vendor)).get(PXE.bootItem) : undefined
  if (item) options.set(OPTION.vendor, Buffer.concat([subOption(PXE.bootItem, item), END]))
  else if (target === 'rpi') options.set(OPTION.vendor, RASPBERRY_PI_MENU)
  // Many UEFI firmwares mishandle discovery control, and all of them ask port 4011 when it is absent.
  else if (role === 'proxy' && target === 'bios')
    options.set(OPTION.vendor, Buffer.concat([FETCH_THE_FILE, END]))
  return options
}
