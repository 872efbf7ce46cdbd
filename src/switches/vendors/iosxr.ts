import type { DhcpClient } from '../../boot/firmware.js'
import { ciscoIdentity, clientIdText, CODE, vendorOptions } from '../dhcp-fields.js'
import { IMAGE_FOLDER, type Platform } from '../platform.js'
import { shellScript } from '../shell.js'

const ENTRY = 'startup'

const SUB_OPTION = { clientId: 1, authentication: 2 } as const

const SCRIPT = `
source /pkg/bin/ztp_helper.sh
fetch_config
ran_as_script || run xrapply "$config"
report "$DONE_URL"
exit 0
`

function ztpClass({ userClasses }: DhcpClient): string | undefined {
  return userClasses.find((name) => name === 'exr-config' || name === 'xr-config')
}

export const iosxr: Platform = {
  name: 'iosxr',
  title: 'Cisco IOS XR',
  manufacturer: 'Cisco',
  entry: ENTRY,
  knownBy: { option: 77, text: 'exr-config' },
  headers: { serial: 'x-cisco-serial', product: 'x-cisco-platform' },
  recognise(client) {
    // It claims to be a PXE client, and only the product ID gives its iPXE away.
    const product = /^PXEClient:.*:PID:(.+)/.exec(client.vendorClass ?? '')?.[1]
    const installing = product !== undefined && client.userClasses.includes('iPXE')
    if (!installing && !ztpClass(client)) return undefined
    const [, serial, named] = /^SN:([^;]*);PID:([^;]*)/.exec(ciscoIdentity(client) ?? '') ?? []
    return { product: product ?? named, serial: serial ?? clientIdText(client), installing }
  },
  dhcpOptions({ client, installing, image, url }) {
    const target = url(installing ? `${IMAGE_FOLDER}${image?.name ?? 'image.iso'}` : ENTRY)
    // On a data port it ignores a server that does not answer with its class.
    const proof = vendorOptions({
      [SUB_OPTION.clientId]: ztpClass(client) ?? 'exr-config',
      [SUB_OPTION.authentication]: Buffer.of(0),
    })
    return {
      target,
      file: target,
      options: [[CODE.bootFile, target], ...(installing ? [] : [[CODE.vendor, proof] as const])],
    }
  },
  bootstrap: (scriptParams) => (scriptParams.mustReport ? shellScript(scriptParams, SCRIPT) : undefined),
  frame: (config) => (/^(!! IOS XR|#!)/.test(config) ? config : `!! IOS XR\n${config}`),
}
