import { ZygoteError } from '../../base/errors.js'
import { formatIpv4 } from '../../net/ipv4.js'
import { CODE, vendorOptions } from '../dhcp-fields.js'
import type { Platform } from '../platform.js'

const ENTRY = 'startup.cfg'

const SUB_OPTION = { config: 144, image: 145 } as const

export const aoscx: Platform = {
  name: 'aoscx',
  title: 'Aruba AOS-CX',
  manufacturer: 'Aruba',
  entry: ENTRY,
  knownBy: { option: 60, text: 'Aruba ' },
  imageByDhcp: true,
  // Access points say "ArubaAP" or "ArubaInstantAP", and the older AOS-S switches end in "dslforum.org".
  recognise: ({ vendorClass = '' }) =>
    vendorClass.startsWith('Aruba ') && !vendorClass.endsWith('dslforum.org')
      ? { product: vendorClass.slice('Aruba '.length) }
      : undefined,
  dhcpOptions({ image, address, path }) {
    if (image && image.asset === undefined)
      throw new ZygoteError('AOS-CX takes its image by TFTP, so name one in assets/.')
    return {
      target: `${path(ENTRY)} by TFTP`,
      options: [
        // It takes no host name here.
        [CODE.tftpName, formatIpv4(address)],
        [CODE.vendor, vendorOptions({ [SUB_OPTION.config]: path(ENTRY), [SUB_OPTION.image]: image?.asset })],
      ],
    }
  },
}
