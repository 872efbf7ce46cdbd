import { createRequire } from 'node:module'

export const TYPES = ['ip', 'text', 'hex', 'bool', 'u8', 'u16', 'u32', 'i32', 'routes', 'domains'] as const
export type OptionType = (typeof TYPES)[number]

interface PackageEntry {
  readonly name: string
  readonly type: string
  readonly config?: string
  readonly attr?: string
}

const PACKAGE_TYPES: Readonly<Record<string, OptionType>> = {
  IP: 'ip',
  IPs: 'ip',
  ASCII: 'text',
  Bool: 'bool',
  UInt8: 'u8',
  UInt8s: 'u8',
  UInt16: 'u16',
  UInt16s: 'u16',
  UInt32: 'u32',
  Int32: 'i32',
}

/** Options that the `dhcp` package lacks or mistypes, and the names that ISC dhcpd and dnsmasq users know. */
const ADDITIONS: readonly (readonly [code: number, type: OptionType | undefined, ...names: string[]])[] = [
  [6, 'ip', 'dns-server'],
  [26, 'u16', 'mtu'],
  [42, 'ip', 'ntp'],
  [43, undefined, 'vendor-encapsulated-options'],
  [60, 'text', 'vendor-class'],
  [67, 'text', 'filename'],
  [68, 'ip'],
  [100, 'text', 'posix-timezone'],
  [101, 'text', 'tzdb-timezone'],
  [114, 'text', 'default-url', 'captive-portal'],
  [119, 'domains', 'domain-search'],
  [121, 'routes', 'classless-static-route', 'route'],
  [125, undefined, 'vendor-identifying-options', 'vivso'],
  [138, 'ip', 'capwap-ac'],
  [150, 'ip', 'tftp-server-address'],
  [175, undefined, 'ipxe'],
  [249, 'routes', 'ms-classless-static-route'],
]

function plain(name: string): string {
  return name
    .toLowerCase()
    .replace(/[^a-z0-9]/g, '')
    .replace(/s$/, '')
}

/** DHCP options' names and types. */
export class OptionCatalogue {
  /** One readable spelling of each name, for suggestions. */
  readonly names: string[] = []
  private readonly codes = new Map<string, number>()
  private readonly types = new Map<number, OptionType | undefined>()

  constructor() {
    const { opts } = createRequire(import.meta.url)('dhcp/lib/options.js') as {
      opts: Record<string, PackageEntry>
    }
    for (const [code, { name, type, config, attr }] of Object.entries(opts)) {
      // Above 254 the package keeps settings of its own server.
      if (Number(code) < 255) this.add(Number(code), PACKAGE_TYPES[type], [name, config ?? attr ?? name])
    }
    for (const [code, type, ...names] of ADDITIONS) this.add(code, type, names)
  }

  /** Accepts a number, or a name in any case, with any separators, singular or plural. */
  codeOf(key: string): number | undefined {
    if (!/^\d+$/.test(key)) return this.codes.get(plain(key))
    return Number(key) >= 1 && Number(key) <= 254 ? Number(key) : undefined
  }

  typeOf(code: number): OptionType | undefined {
    return this.types.get(code)
  }

  private add(code: number, type: OptionType | undefined, names: readonly string[]): void {
    this.types.set(code, type)
    for (const name of names) {
      this.codes.set(plain(name), code)
      this.names.push(name.replace(/(?<=[a-z])(?=[A-Z])|\W+/g, '-').toLowerCase())
    }
  }
}
