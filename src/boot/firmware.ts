import type { Mac } from '../net/mac.js'
import { readSubOptions } from '../net/tlv.js'
import type { Facts } from '../store/records.js'

export type Arch = 'x86' | 'x86_64' | 'arm32' | 'arm64' | 'riscv64'

/** A kind of machine that needs its own loader. */
export type Target = 'bios' | `efi-${Arch}` | 'rpi'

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

/** IANA's processor architecture types. 9 is EFI byte code there, but RFC 4578 printed it as x86-64. */
const ARCHITECTURES: ReadonlyMap<number, readonly [Target, 'tftp' | 'http']> = new Map([
  [0, ['bios', 'tftp']],
  [6, ['efi-x86', 'tftp']],
  [7, ['efi-x86_64', 'tftp']],
  [9, ['efi-x86_64', 'tftp']],
  [10, ['efi-arm32', 'tftp']],
  [11, ['efi-arm64', 'tftp']],
  [27, ['efi-riscv64', 'tftp']],
  [15, ['efi-x86', 'http']],
  [16, ['efi-x86_64', 'http']],
  [18, ['efi-arm32', 'http']],
  [19, ['efi-arm64', 'http']],
  [28, ['efi-riscv64', 'http']],
])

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

const ARCH_ALIASES: Readonly<Record<string, readonly string[]>> = {
  x86: ['i386', 'ia32'],
  x86_64: ['x86-64', 'amd64', 'x64'],
  arm32: ['arm'],
  arm64: ['aarch64'],
}

/** Every way that a rule may name a machine's architecture: `arm64`, `aarch64`, `efi-arm64` or `11`. */
export function architectureSpellings({ arch, platform }: Facts): string[] {
  const target = platform === 'efi' ? `efi-${arch ?? ''}` : (platform ?? '')
  const codes = [...ARCHITECTURES].flatMap(([code, [own]]) => (own === target ? [String(code)] : []))
  return arch === undefined ? [] : [arch, ...(ARCH_ALIASES[arch] ?? []), target, ...codes]
}
