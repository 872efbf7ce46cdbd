import { CODE } from '../dhcp-fields.js'
import { IMAGE_FOLDER, type Platform } from '../platform.js'
import { shellScript } from '../shell.js'

const ENTRY = 'ztp.sh'

// xargs splits a command into words as a shell would, but expands nothing.
const SCRIPT = `
# CUMULUS-AUTOPROVISIONING
running=$(sed -n 's/^DISTRIB_RELEASE=//p' /etc/lsb-release 2>/dev/null)
if [ -n "$IMAGE_URL" ] && { [ -z "$running" ] || [ "$running" != "$IMAGE_VERSION" ]; }; then
  PATH=$PATH:/usr/cumulus/bin
  run onie-install -fa -i "$IMAGE_URL"
  run reboot
  # The new system asks again, and is configured then.
  exit 0
fi

fetch_config
if ran_as_script; then
  :
elif grep -Eq '^(auto|iface) ' "$config"; then
  run install -m 644 "$config" /etc/network/interfaces
  run ifreload -a
else
  # NVUE may still be starting.
  for _ in $(seq 60); do
    if ! command -v nv >/dev/null || nv show system >/dev/null 2>&1; then break; fi
    sleep 2
  done
  if grep -q '^nv ' "$config"; then
    while read -r command words || [ -n "$command" ]; do
      case $command in
        '' | '#'*) ;;
        nv) run xargs nv <<<"$words" ;;
        *) fail "The configuration has a line that is not an nv command: $command" ;;
      esac
    done <"$config"
  else
    run nv config replace "$config"
  fi
  run nv config apply -y
  run nv config save
fi
report "$DONE_URL"
exit 0
`

export const cumulus: Platform = {
  name: 'cumulus',
  title: 'Cumulus Linux',
  entry: ENTRY,
  headers: {
    serial: 'cumulus-serial',
    product: 'cumulus-productname',
    manufacturer: 'cumulus-manufacturer',
    baseMac: 'cumulus-mgmt-mac',
  },
  recognise: ({ vendorClass }) => (vendorClass?.startsWith('cumulus-linux') ? {} : undefined),
  dhcpOptions: ({ url }) => ({ target: url(ENTRY), options: [[CODE.cumulusScript, url(ENTRY)]] }),
  bootstrap(scriptParams) {
    const { image, url } = scriptParams
    // Installing wipes the switch, so only the server can remember that it has been done.
    return shellScript(scriptParams, SCRIPT, {
      IMAGE_URL: image && url(`${IMAGE_FOLDER}${image.name}`),
      IMAGE_VERSION: image && (image.version ?? /\d+\.\d+\.\d+/.exec(image.name)?.[0]),
    })
  },
}
