// What each switch sends, after the vendors' sources and published captures.
import { hex, tlv } from './packets.js'

const typed = (text) => `\0${text}`
const prefixed = (text) => Buffer.concat([Buffer.of(text.length), Buffer.from(text)])
const cisco = (data) => Buffer.concat([hex('00000009'), prefixed(data)])

/** By platform, a function from a serial to the DHCP options and the HTTP headers. */
export const SENDS = {
  onie: (serial) => ({
    options: {
      60: 'onie_vendor:x86_64-accton_as7712_32x-r0',
      61: typed(serial),
      77: prefixed('onie_dhcp_user_class'),
    },
    headers: { 'ONIE-SERIAL-NUMBER': serial, 'ONIE-OPERATION': 'os-install' },
  }),
  cumulus: (serial) => ({
    options: { 60: 'cumulus-linux x86_64' },
    headers: {
      'CUMULUS-SERIAL': serial,
      'CUMULUS-PRODUCTNAME': 'SN2010',
      'CUMULUS-MANUFACTURER': 'Mellanox',
    },
  }),
  sonic: (serial) => ({
    options: { 61: `SONiC##AS7712-32X##${serial}`, 77: 'SONiC-ZTP' },
    headers: { 'SERIAL-NUMBER': serial, 'PRODUCT-NAME': 'AS7712-32X' },
  }),
  arista: (serial) => ({
    options: { 60: `Arista;DCS-7050S-64;01.23;${serial}` },
    headers: { 'X-Arista-Serial': serial, 'X-Arista-ModelName': 'DCS-7050S-64' },
  }),
  iosxe: (serial) => ({
    options: { 12: 'Switch', 60: 'ciscopnp', 61: typed(serial), 124: cisco(prefixed('C9300L-24UXG-4X')) },
  }),
  nxos: (serial) => ({ options: { 61: typed(serial), 77: prefixed('Cisco-POAP') } }),
  iosxr: (serial) => ({
    options: {
      60: 'PXEClient:Arch:00009:UNDI:003010:PID:NCS-5508',
      61: serial,
      77: 'exr-config',
      124: cisco(`SN:${serial};PID:NCS-5508`),
    },
    headers: { 'X-cisco-serial*': `UTF-8''${serial}` },
  }),
  junos: (serial) => ({ options: { 60: `Juniper-qfx10002-36q-${serial}` } }),
  os10: () => ({ options: {} }),
  aoscx: () => ({ options: { 60: 'Aruba JL659A 6300' } }),
}

/** What IOS XE puts in option 61 when it does not give its serial. */
export const PORT_ID = typed('cisco-0000.5e00.5301-Vl1')

/** A value of option 43 as text by code. Code 0 is data, as Junos reads it. */
export function subOptions(bytes) {
  const found = {}
  for (let at = 0; at < bytes.length; at += 2 + bytes[at + 1])
    found[bytes[at]] = bytes.toString('latin1', at + 2, at + 2 + bytes[at + 1])
  return found
}

/** Option 82, as a relay or a snooping switch adds it. */
export const relayPort = (name) => ({ 82: tlv(1, name) })
