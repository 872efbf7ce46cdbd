import { clientIdText, CODE } from '../dhcp-fields.js'
import type { Platform } from '../platform.js'

const ENTRY = 'installer'

/** `onie_vendor:<arch>-<vendor>_<model>-r<revision>`. */
const VENDOR_CLASS = /^onie_vendor:[^-]*-([^_]+)_(.+?)(?:-r\d+)?$/

/** The installer of open switches. It runs whatever arrives with status 200, and installs an operating system. */
export const onie: Platform = {
  name: 'onie',
  title: 'ONIE',
  entry: ENTRY,
  knownBy: { option: 60, text: 'onie_vendor:' },
  headers: { serial: 'onie-serial-number', baseMac: 'onie-eth-addr', version: 'onie-version' },
  installer: {
    updaterArg: 'onie_updater',
    wantsUpdater: (headers) => headers['onie-operation'] === 'onie-update',
  },
  recognise(client) {
    const { vendorClass = '', userClasses } = client
    if (!vendorClass.startsWith('onie_vendor:') && !userClasses.includes('onie_dhcp_user_class'))
      return undefined
    const [, manufacturer, product] = VENDOR_CLASS.exec(vendorClass) ?? []
    return { manufacturer, product, serial: clientIdText(client), installing: true }
  },
  // ONIE passes options through `eval`, so it gets our URL and never the site's. It would try a `file` by TFTP.
  dhcpOptions: ({ url }) => ({ target: url(ENTRY), options: [[CODE.defaultUrl, url(ENTRY)]] }),
}
