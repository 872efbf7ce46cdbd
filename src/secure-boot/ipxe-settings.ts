import { ZygoteError } from '../base/errors.js'

/** A script does something that only iPXE can. The message completes "The script …". */
export class NeedsIpxe extends ZygoteError {}

/** What iPXE would know of the machine or its lease. Any other name is empty until the script sets it. */
const IPXES_OWN =
  `asset board-serial buildarch busid busloc chip cpumodel cpuvendor dhcp-server dns dnssl domain errno
  filename gateway hostname ip mac manufacturer memsize mtu netmask next-server ntp platform product root-path serial
  syslog unixtime uuid version`.split(/\s+/)

const FORMATS: Readonly<Record<string, (value: string, isMac: boolean) => string | false>> = {
  string: (value, isMac) => !isMac && value,
  uristring: (value, isMac) => !isMac && encodeURIComponent(value),
  ipv4: (value) => value,
  hex: (value, isMac) => isMac && value,
  hexhyp: (value, isMac) => isMac && value.replaceAll(':', '-'),
  hexraw: (value, isMac) => (isMac ? value.replaceAll(':', '') : Buffer.from(value).toString('hex')),
}

const MOST_EXPANSIONS = 200
const LONGEST_WORD = 10_000

/** The `${…}` of a script. */
export class IpxeSettings {
  private readonly values: Map<string, string>

  constructor(known: Readonly<Record<string, string>>) {
    this.values = new Map(Object.entries(known))
  }

  set(setting: string, value: string): void {
    const [name = '', format = 'string'] = setting.split(':')
    if (name.includes('/') || !['string', 'ipv4', 'int32', 'uint32'].includes(format))
      throw new NeedsIpxe(`sets ${setting}, which only iPXE has`)
    this.values.set(name, value)
  }

  /** As iPXE does it: the innermost first, until none is left. */
  expand(word: string): string {
    let text = word
    for (let count = 0; count < MOST_EXPANSIONS && text.length < LONGEST_WORD; count++) {
      const start = text.lastIndexOf('${')
      const end = start < 0 ? -1 : text.indexOf('}', start)
      if (end < 0) return text
      text = text.slice(0, start) + this.get(text.slice(start + 2, end)) + text.slice(end + 1)
    }
    throw new NeedsIpxe('has a setting that expands without end')
  }

  private get(setting: string): string {
    const [path = '', format] = setting.split(':')
    // GRUB has one port, the one that booted.
    const name = path.replace(/^(net[X0](\.dhcp)?|smbios)\//, '')
    const value = this.values.get(name)
    if (value === undefined && !name.includes('/') && !IPXES_OWN.includes(name)) return ''
    const formatted =
      value === undefined || format === undefined
        ? value
        : Object.hasOwn(FORMATS, format) && FORMATS[format]?.(value, name === 'mac')
    if (typeof formatted !== 'string') throw new NeedsIpxe(`reads \${${setting}}, which only iPXE knows`)
    return formatted
  }
}
