import { ARCHITECTURES, type Target } from '../machines/architectures.js'
import type { Mac } from '../net/mac.js'
import { readSubOptions } from '../net/tlv.js'
import type { Facts } from '../store/records.js'

/** A client that is booting from the network. */
export interface Firmware {
  /** Undefined for an architecture that we know no loader for. */
  readonly target: Target | undefined
  /** Option 93. */
  readonly code: number
  /** UEFI HTTP boot. */
  readonly http: boolean
  /** `limited` is an iPXE that cannot fetch by HTTP or show a menu. */
  readonly ipxe?: 'capable' | 'limited' | undefined
}

/** What a DHCP client says about itself. */
export interface DhcpClient {
  readonly mac: Mac
  readonly vendorClass: string | undefined
  readonly userClasses: readonly string[]
  readonly options: ReadonlyMap<number, Buffer>
}

const RASPBERRY_PI_PREFIXES = [
  'b8:27:eb',
  'dc:a6:32',
  'e4:5f:01',
  '28:cd:c1',
  'd8:3a:dd',
  '2c:cf:67',
  '88:a2:9e',
]

const CLIENT_ARCHITECTURE = 93
const IPXE_OPTIONS = 175
const IPXE_HTTP = 0x13
const IPXE_MENU = 0x27

/** Undefined for a client that only wants an address. */
export function classifyFirmware({
  mac,
  vendorClass = '',
  userClasses,
  options,
}: DhcpClient): Firmware | undefined {
  const features = options.get(IPXE_OPTIONS)
  const isIpxe = features !== undefined || userClasses.includes('iPXE')
  const saysHttp = vendorClass.startsWith('HTTPClient')
  if (!isIpxe && !saysHttp && !vendorClass.startsWith('PXEClient')) return undefined

  const stated = options.get(CLIENT_ARCHITECTURE)
  const code =
    stated && stated.length >= 2
      ? stated.readUInt16BE(0)
      : Number(/:Arch:(\d{1,5})/.exec(vendorClass)?.[1] ?? 0)
  const [target, transport] = ARCHITECTURES.get(code) ?? []
  if (isIpxe) {
    const listed = readSubOptions(features)
    const capable = features === undefined || (listed.has(IPXE_HTTP) && listed.has(IPXE_MENU))
    return { target, code, http: false, ipxe: capable ? 'capable' : 'limited' }
  }
  // A Pi claims to be an x86 BIOS. One that runs UEFI firmware says so, and is treated as any other.
  if (code === 0 && RASPBERRY_PI_PREFIXES.includes(mac.slice(0, 8)))
    return { target: 'rpi', code, http: false }
  return { target, code, http: saysHttp || transport === 'http' }
}

export function firmwareFacts({ target }: Firmware): Facts {
  if (target === undefined) return {}
  if (target === 'bios') return { platform: 'bios', arch: 'x86' }
  return target === 'rpi' ? { platform: 'rpi' } : { platform: 'efi', arch: target.slice('efi-'.length) }
}

export function describeFirmware({ target, code, http, ipxe }: Firmware): string {
  if (target === 'rpi') return 'Raspberry Pi boot ROM'
  const kind =
    target === undefined
      ? `architecture ${code}`
      : target === 'bios'
        ? 'BIOS'
        : `UEFI ${target.slice('efi-'.length)}`
  return ipxe ? `iPXE on ${kind}` : `${kind} ${http ? 'HTTP boot' : 'PXE'}`
}
