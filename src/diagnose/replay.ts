import { readClient, type Client } from '../dhcp/client.js'
import { OP, OPTION, TYPE } from '../dhcp/message.js'
import type { BootOffer } from '../events/event.js'
import { bootOfferOf } from '../events/stored.js'
import type { FirmwareName } from '../http/admin/api-requests.js'
import { architectureSpellings } from '../machines/architectures.js'
import { ANY, type Ipv4 } from '../net/ipv4.js'
import type { Mac } from '../net/mac.js'
import { subOption } from '../net/tlv.js'
import type { Facts, MachineEvent } from '../store/records.js'

// The DHCP requests that a machine would send, made up from what it sent before.

type Options = ReadonlyMap<number, Buffer>

export interface SimulatedClient {
  /** What it sends at power-on. */
  readonly first: Options
  /** What iPXE then sends. Undefined for a device that runs none. */
  readonly ipxe: Options | undefined
  /** Nothing is known of its firmware. */
  readonly assumed: boolean
}

const CLIENT_ARCHITECTURE = 93
const RASPBERRY_PI_ID = Buffer.from('\0RPi4'.padEnd(17, '\0'))
const IPXE_FEATURES = { capable: [0x13, 0x18, 0x27], limited: [0x15] }

function firmwareOptions(code: number, kind: string = 'PXEClient'): Map<number, Buffer> {
  return new Map([
    [OPTION.vendorClass, Buffer.from(`${kind}:Arch:${String(code).padStart(5, '0')}:UNDI:003016`)],
    [CLIENT_ARCHITECTURE, Buffer.of(0, code)],
  ])
}

function ipxeOptions(code: number, build: keyof typeof IPXE_FEATURES): Options {
  const features = IPXE_FEATURES[build].map((feature) => subOption(feature, Buffer.of(1)))
  return firmwareOptions(code)
    .set(OPTION.userClass, Buffer.from('iPXE'))
    .set(OPTION.ipxe, Buffer.concat(features))
}

function rememberedOptions({ vendor_class, user_class }: Facts): Options {
  const options = new Map<number, Buffer>()
  if (vendor_class !== undefined) options.set(OPTION.vendorClass, Buffer.from(vendor_class))
  if (user_class !== undefined) options.set(OPTION.userClass, Buffer.from(user_class))
  return options
}

/** How its last boot began. The machine's record has only what iPXE, or an installer, said afterwards. */
function firstClient(history: readonly MachineEvent[]): BootOffer['client'] | undefined {
  const clients = history
    .flatMap((event) => bootOfferOf(event) ?? [])
    .flatMap(({ client, file }) => (file ? [client] : []))
  return clients.findLast((client) => client !== 'ipxe') ?? clients.at(-1)
}

export function simulateClient(
  facts: Facts,
  history: readonly MachineEvent[],
  chosen: FirmwareName | undefined,
): SimulatedClient {
  const platform = chosen ? (chosen === 'bios' ? 'bios' : 'efi') : (facts.platform ?? 'efi')
  if (platform === 'rpi')
    return {
      first: firmwareOptions(0).set(OPTION.machineId, RASPBERRY_PI_ID),
      ipxe: undefined,
      assumed: false,
    }
  if (platform !== 'bios' && platform !== 'efi')
    return { first: rememberedOptions(facts), ipxe: undefined, assumed: false }

  const arch = (facts.platform === 'efi' ? facts.arch : undefined) ?? 'x86_64'
  // The table lists an architecture's code for PXE first, and that for HTTP boot last.
  const codes = architectureSpellings({ platform, arch }).map(Number).filter(Number.isInteger)
  const [pxe = 7, http = 16] = [codes[0], codes.at(-1)]
  const before = chosen ? undefined : firstClient(history)
  const first =
    before === 'ipxe' || before === 'limited-ipxe'
      ? ipxeOptions(pxe, before === 'ipxe' ? 'capable' : 'limited')
      : chosen === 'uefi-http' || before === 'http'
        ? firmwareOptions(http, 'HTTPClient')
        : firmwareOptions(pxe)
  return { first, ipxe: ipxeOptions(pxe, 'capable'), assumed: !chosen && facts.platform === undefined }
}

/** `ciaddr` places it behind a relay without our learning anything of the relay. */
export function discover(mac: Mac, options: Options, ciaddr: Ipv4 = ANY): Client {
  return readClient({
    op: OP.request,
    xid: 0,
    flags: 0,
    ciaddr,
    yiaddr: ANY,
    siaddr: ANY,
    giaddr: ANY,
    chaddr: mac,
    file: '',
    options: new Map([[OPTION.type, Buffer.of(TYPE.discover)], ...options]),
  })
}
