import type { DhcpClient } from '../boot/firmware.js'
import { formatIpv4, ipv4, parseIpv4, LOOPBACK } from '../net/ipv4.js'
import type { Mac } from '../net/mac.js'
import { CODE } from './dhcp-fields.js'
import { targetPath } from './identity.js'
import type { Platform } from './platform.js'

// What another DHCP server must send, so that one URL serves every switch of a platform.

interface Option {
  readonly code: number
  readonly value: Buffer | string
}

/** By code: its name in Kea and in ISC dhcpd. Those that they lack are defined under a name of ours. */
const NAMES: Partial<Record<number, string>> = {
  [CODE.vendor]: 'vendor-encapsulated-options',
  [CODE.tftpName]: 'tftp-server-name',
  [CODE.bootFile]: 'bootfile-name',
}

const hexOf = (bytes: Buffer | string): string =>
  Buffer.from(bytes)
    .toString('hex')
    .replace(/..(?!$)/g, '$&:')

function textOf({ code, value }: Option): string {
  if (typeof value === 'string') return JSON.stringify(value)
  return code === CODE.tftpAddress ? formatIpv4(ipv4(value.readUInt32BE())) : hexOf(value)
}

function dnsmasq(tag: string, { knownBy }: Platform, options: readonly Option[]): string[] {
  return [
    knownBy
      ? `dhcp-${knownBy.option === 60 ? 'vendorclass' : 'userclass'}=set:${tag},${knownBy.text}`
      : `# For each switch: dhcp-host=<MAC>,set:${tag}`,
    ...options.map((option) => `dhcp-option-force=tag:${tag},${option.code},${textOf(option)}`),
  ]
}

function kea(tag: string, { knownBy }: Platform, options: readonly Option[]): string[] {
  const { option, text = '', at = 0 } = knownBy ?? {}
  const isVendor = ({ code }: Option): boolean => code === CODE.vendor
  const own = {
    name: tag,
    ...(option && { test: `substring(option[${option}].hex,${at},${text.length}) == '${text}'` }),
    ...(options.some(isVendor) && {
      'option-def': [{ name: NAMES[CODE.vendor], code: CODE.vendor, type: 'binary' }],
    }),
    'option-data': options.map(({ code, value }) => ({
      code,
      'csv-format': false,
      data: Buffer.from(value).toString('hex'),
      'always-send': true,
    })),
  }
  return [
    `// In "client-classes"${option ? '' : "; name it in each switch's reservation"}:`,
    JSON.stringify(own),
  ]
}

function isc(tag: string, { knownBy }: Platform, options: readonly Option[]): string[] {
  const nameOf = ({ code }: Option): string => NAMES[code] ?? `${tag}-${code}`
  const { option, text = '', at = 0 } = knownBy ?? {}
  const field = option === 60 ? 'vendor-class-identifier' : 'user-class'
  const codes = options.map(({ code }) => code.toString(16)).join(':')
  return [
    ...options
      .filter(({ code }) => !NAMES[code])
      .map(
        (own) =>
          `option ${nameOf(own)} code ${own.code} = ${own.code === CODE.tftpAddress ? 'ip-address' : 'text'};`,
      ),
    option
      ? `if substring(option ${field}, ${at}, ${text.length}) = "${text}" {`
      : 'group { # with a host for each switch',
    ...options.map((own) => `  option ${nameOf(own)} ${textOf(own)};`),
    `  if exists dhcp-parameter-request-list { option dhcp-parameter-request-list = concat(option dhcp-parameter-request-list, ${codes}); }`,
    '}',
  ]
}

/** The lines for each server's configuration, by the server's name. `literalUrl` has an address for its host. */
export function otherServers(platform: Platform, url: string, literalUrl: string): Record<string, string[]> {
  const path = (file: string): string => targetPath({ platform, mac: undefined, file })
  const client: DhcpClient = { mac: '' as Mac, vendorClass: undefined, userClasses: [], options: new Map() }
  const options = platform
    .dhcpOptions({
      client,
      installing: platform.installer !== undefined,
      params: {},
      image: undefined,
      address: parseIpv4(new URL(literalUrl).hostname) ?? LOOPBACK,
      literalUrl,
      path,
      url: (file) => `${url}/${path(file)}`,
    })
    .options.map(([code, value]) => ({ code, value }))
  const tag = `zygote-${platform.name}`
  return {
    dnsmasq: dnsmasq(tag, platform, options),
    Kea: kea(tag, platform, options),
    'ISC dhcpd': isc(tag, platform, options),
  }
}
