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
  /** `limited` is an iPXE that lacks something that a boot needs. */
  readonly ipxe?: 'capable' | 'limited' | undefined
  /** Whether it is Zygote's script that it cannot run, or only Linux. */
  readonly lacks?: 'script' | 'linux' | undefined
  /** Set for firmware that is not PXE. It has a way of its own to boot, and gets only a loader that the site names. */
  readonly other?: 'u-boot' | 'bootp' | 'unknown' | undefined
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

/** How the machine identifier of a Pi 4 or later begins. Boot loaders differ in the order of its bytes. */
const RASPBERRY_PI_ID = /^\0?(RPi\d|\diPR)/

const MESSAGE_TYPE = 53
const CLIENT_ARCHITECTURE = 93
const MACHINE_ID = 97
const IPXE_OPTIONS = 175
const IPXE_FEATURE = { http: 0x13, bzImage: 0x18, menu: 0x27 } as const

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
  const stated = options.get(CLIENT_ARCHITECTURE)
  const isPxe = isIpxe || saysHttp || vendorClass.startsWith('PXEClient')
  const other = isPxe ? undefined : otherFirmware(vendorClass, options)
  if (!isPxe && !other) return undefined

  const code =
    stated && stated.length >= 2
      ? stated.readUInt16BE(0)
      : Number(/:Arch:(\d{1,5})/.exec(vendorClass)?.[1] ?? 0)
  // U-Boot states UEFI's code on RISC-V and the BIOS's on x86, and starts neither one's loader.
  if (other) return { target: undefined, code, http: false, other }
  const [target, transport] = ARCHITECTURES.get(code) ?? []
  if (isIpxe) {
    const lacks = features && lackOf(readSubOptions(features), target)
    return { target, code, http: false, ipxe: lacks ? 'limited' : 'capable', lacks }
  }
  // A Pi claims to be an x86 BIOS. One that runs UEFI firmware says so, and is treated as any other.
  if (code === 0 && isRaspberryPi(mac, options.get(MACHINE_ID))) return { target: 'rpi', code, http: false }
  return { target, code, http: saysHttp || transport === 'http' }
}

/** POWER's Petitboot and Open Firmware state an architecture, and no class that tells them from a running system. */
function otherFirmware(vendorClass: string, options: DhcpClient['options']): Firmware['other'] {
  if (vendorClass.startsWith('U-Boot')) return 'u-boot'
  if (!options.has(MESSAGE_TYPE)) return 'bootp'
  return options.has(CLIENT_ARCHITECTURE) ? 'unknown' : undefined
}

/** On UEFI a kernel is an EFI program, which every build can start. */
function lackOf(features: ReadonlyMap<number, Buffer>, target: Target | undefined): Firmware['lacks'] {
  if (!features.has(IPXE_FEATURE.http) || !features.has(IPXE_FEATURE.menu)) return 'script'
  return target === 'bios' && !features.has(IPXE_FEATURE.bzImage) ? 'linux' : undefined
}

function isRaspberryPi(mac: Mac, id: Buffer | undefined): boolean {
  if (RASPBERRY_PI_PREFIXES.some((prefix) => mac.startsWith(prefix))) return true
  return id !== undefined && RASPBERRY_PI_ID.test(id.toString('latin1', 0, 5))
}

export function firmwareFacts({ target }: Firmware): Facts {
  if (target === undefined) return {}
  if (target === 'bios') return { platform: 'bios', arch: 'x86' }
  return target === 'rpi' ? { platform: 'rpi' } : { platform: 'efi', arch: target.slice('efi-'.length) }
}

export function describeFirmware({ target, code, http, ipxe, other }: Firmware): string {
  if (other)
    return { 'u-boot': 'U-Boot', bootp: 'a BOOTP client', unknown: `firmware of architecture ${code}` }[other]
  if (target === 'rpi') return 'Raspberry Pi boot ROM'
  const kind =
    target === undefined
      ? `architecture ${code}`
      : target === 'bios'
        ? 'BIOS'
        : `UEFI ${target.slice('efi-'.length)}`
  return ipxe ? `iPXE on ${kind}` : `${kind} ${http ? 'HTTP boot' : 'PXE'}`
}
