import type { DhcpClient } from '../../boot/firmware.js'
import { parseMac, readMac, type Mac } from '../../net/mac.js'
import { clientIdText, CODE } from '../dhcp-fields.js'
import type { Platform } from '../platform.js'
import { shellScript } from '../shell.js'

const ENTRY = 'startup'

const SCRIPT = `
eos() {
  run FastCli -p 15 -c "$1"
  if grep -q '^% ' <<<"$output"; then fail "$1 failed: $output"; fi
}

fetch_config
if [ -n "$IMAGE_URL" ]; then
  eos 'show version'
  if [ "$(sed -n 's/^Software image version: \\([^ ]*\\).*/\\1/p' <<<"$output")" != "\${IMAGE_VERSION:-none}" ]; then
    eos "copy $IMAGE_URL flash:$IMAGE_NAME"
    [ ! -r "/mnt/flash/$IMAGE_NAME" ] || verify_image <"/mnt/flash/$IMAGE_NAME"
    eos "configure
boot system flash:$IMAGE_NAME"
  fi
fi
ran_as_script || eos "copy file:$config flash:startup-config"
report "$DONE_URL"
exit 0
`

/** Option 61 is the system MAC, whichever port asks. */
function systemMac(client: DhcpClient): Mac | undefined {
  const id = client.options.get(CODE.clientId)
  if (id?.length === 6 || (id?.length === 7 && id[0] === 1)) return readMac(id, id.length - 6)
  return parseMac(clientIdText(client) ?? '')
}

export const arista: Platform = {
  name: 'arista',
  title: 'Arista EOS',
  manufacturer: 'Arista',
  entry: ENTRY,
  knownBy: { option: 60, text: 'Arista' },
  verifies: true,
  headers: {
    serial: 'x-arista-serial',
    product: 'x-arista-modelname',
    baseMac: 'x-arista-systemmac',
    version: 'x-arista-softwareversion',
  },
  recognise(client) {
    const { vendorClass = '' } = client
    if (vendorClass !== 'Arista' && !vendorClass.startsWith('Arista;')) return undefined
    const [, product, , serial] = vendorClass.split(';')
    return { product, serial, baseMac: systemMac(client) }
  },
  dhcpOptions: ({ url }) => ({ target: url(ENTRY), options: [[CODE.bootFile, url(ENTRY)]] }),
  bootstrap: (scriptParams) =>
    scriptParams.image || scriptParams.mustReport ? shellScript(scriptParams, SCRIPT) : undefined,
}
