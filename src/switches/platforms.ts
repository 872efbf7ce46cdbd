import { defined, textOf } from '../base/params.js'
import type { SwitchPlatform } from '../base/switch-platforms.js'
import { deviceText } from '../base/text.js'
import type { DhcpClient } from '../boot/firmware.js'
import { withSku } from '../machines/facts.js'
import { unlessPlaceholder } from '../base/placeholders.js'
import { parseMac, type Mac } from '../net/mac.js'
import type { Facts } from '../store/records.js'
import { CODE } from './dhcp-fields.js'
import type { DeviceInfo, Platform } from './platform.js'
import { aoscx } from './vendors/aoscx.js'
import { arista } from './vendors/arista.js'
import { cumulus } from './vendors/cumulus.js'
import { iosxe } from './vendors/iosxe.js'
import { iosxr } from './vendors/iosxr.js'
import { junos } from './vendors/junos.js'
import { nxos } from './vendors/nxos.js'
import { onie } from './vendors/onie.js'
import { os10 } from './vendors/os10.js'
import { sonic } from './vendors/sonic.js'

/** In the order in which they are tried. IOS XE is known by the least, so it follows Cisco's others. */
export const PLATFORMS: Readonly<Record<SwitchPlatform, Platform>> = {
  onie,
  cumulus,
  sonic,
  arista,
  nxos,
  iosxr,
  iosxe,
  junos,
  os10,
  aoscx,
}

const ALL = Object.values(PLATFORMS)

/** A DHCP client that has shown itself to be a switch. */
export interface SwitchClient extends DeviceInfo {
  readonly platform: Platform
}

export function recogniseSwitch(client: DhcpClient): SwitchClient | undefined {
  // Most clients have no class, and a MAC (type 1) or a DUID (type 255) for an identifier.
  const idType = client.options.get(CODE.clientId)?.[0] ?? 1
  if (client.vendorClass === undefined && client.userClasses.length === 0 && (idType === 1 || idType === 255))
    return undefined
  for (const platform of ALL) {
    const info = platform.recognise(client)
    if (info) return { ...info, platform }
  }
  return undefined
}

export function readHeaders(
  { headers: names }: Platform,
  headers: Readonly<Record<string, unknown>>,
): DeviceInfo {
  // Later releases of IOS XR write `X-cisco-serial*: UTF-8''…`, as RFC 8187 has it.
  const read = (name: string | undefined): string | undefined =>
    name && (textOf(headers[name]) ?? textOf(headers[`${name}*`])?.replace(/^UTF-8''/i, ''))
  return {
    serial: read(names?.serial),
    product: read(names?.product),
    manufacturer: read(names?.manufacturer),
    baseMac: parseMac(read(names?.baseMac) ?? ''),
    portMac: parseMac(read(names?.portMac) ?? ''),
    version: read(names?.version),
  }
}

/** What to remember. There is a SKU only with a serial, so that a port without one can still join its switch. */
export function switchFacts(platform: Platform, info: DeviceInfo, mac: Mac | undefined): Facts {
  const real = (text: string | undefined): string | undefined => unlessPlaceholder(deviceText(text))
  const facts: Facts = defined({
    platform: platform.name,
    manufacturer: real(info.manufacturer) ?? platform.manufacturer,
    product: real(info.product),
    serial: real(info.serial),
    version: deviceText(info.version),
  })
  return facts.serial === undefined ? facts : withSku(facts, mac)
}
