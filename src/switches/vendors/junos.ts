import { ZygoteError } from '../../base/errors.js'
import { ipv4Bytes, parseIpv4 } from '../../net/ipv4.js'
import { CODE, vendorOptions } from '../dhcp-fields.js'
import type { Platform } from '../platform.js'

const ENTRY = 'juniper.conf'

/** The image can also go in sub-option 0, which most decoders take for padding. */
const SUB_OPTION = { config: 1, transport: 3, image: 4, port: 5 } as const

/** Models have dashes too, but their last part is short or in lower case: `ex2200-48t-4g`, `QFX5120-48YM`. */
const SERIAL = /^[A-Z0-9]{5,}$/

export const junos: Platform = {
  name: 'junos',
  title: 'Junos',
  manufacturer: 'Juniper',
  entry: ENTRY,
  knownBy: { option: 60, text: 'Juniper' },
  imageByDhcp: true,
  recognise({ vendorClass = '', options }) {
    const separator = /^Juniper([-:]|$)/.exec(vendorClass)?.[1]
    if (separator === undefined) return undefined
    const parts = separator ? vendorClass.split(separator).slice(1) : []
    const hasSerial = parts.length > 1 && (separator === ':' || SERIAL.test(parts.at(-1) ?? ''))
    const serial = hasSerial ? parts.pop() : undefined
    const likelySerial = SERIAL.exec(options.get(CODE.hostname)?.toString() ?? '')?.[0]
    return { product: parts.join(separator), serial, likelySerial }
  },
  dhcpOptions({ image, address, literalUrl, path }) {
    if (image && image.path === undefined)
      throw new ZygoteError('Junos takes its image from this server, so name one in assets/ or /upstream/.')
    const { protocol, hostname, port, pathname } = new URL(literalUrl)
    const root = pathname.replace(/\/$/, '')
    const files = vendorOptions({
      [SUB_OPTION.config]: `${root}/${path(ENTRY)}`,
      [SUB_OPTION.transport]: protocol.slice(0, -1),
      [SUB_OPTION.image]: image?.path && `${root}${image.path}`,
      [SUB_OPTION.port]: port || undefined,
    })
    return {
      target: `${literalUrl}/${path(ENTRY)}`,
      options: [
        [CODE.tftpAddress, ipv4Bytes(parseIpv4(hostname) ?? address)],
        [CODE.vendor, files],
      ],
    }
  },
}
