import { CODE } from '../dhcp-fields.js'
import { IMAGE_FOLDER, type Platform } from '../platform.js'
import { shellScript } from '../shell.js'

const ENTRY = 'ztp.sh'

// Splits commands into words as a shell would, but expands nothing. None is run unless all can be read.
// NVIDIA's guide warns against redirecting the errors of `nv`, so they go to the log and not into the report.
const RUN_COMMANDS = `
import shlex, subprocess, sys

commands, text = [], ""
for line in open(sys.argv[1], encoding="utf-8"):
    if not text and line.strip()[:1] in ("", "#"):
        continue
    if line.endswith(chr(92) + chr(10)):
        text += line[:-2]
        continue
    text += line
    try:
        commands.append(shlex.split(text))
        text = ""
    except ValueError:
        pass
if text:
    print("The configuration ends inside a quoted value")
    sys.exit(1)
for words in commands:
    if words[0] != "nv":
        print("The configuration has a line that is not an nv command: " + words[0])
        sys.exit(1)
for words in commands:
    if subprocess.call(words, stdin=subprocess.DEVNULL, stdout=sys.stderr):
        print(" ".join(words[:5]) + " failed")
        sys.exit(1)
`

const SCRIPT = `
# CUMULUS-AUTOPROVISIONING
running=$(sed -n 's/^DISTRIB_RELEASE=//p' /etc/lsb-release 2>/dev/null)
if [ -n "$IMAGE_URL" ] && { [ -z "$running" ] || [ "$running" != "$IMAGE_VERSION" ]; }; then
  PATH=$PATH:/usr/cumulus/bin
  [ -z "$IMAGE_SUM" ] || verify_image < <(http -fL "$IMAGE_URL")
  run onie-install -fa -i "$IMAGE_URL"
  run reboot
  # The new system asks again, and is configured then.
  exit 0
fi
if [ -n "$INSTALLED_VERSION" ] && [ -n "$running" ] && [ "$running" != "$INSTALLED_VERSION" ]; then
  fail "The installation failed: the switch runs $running, not $INSTALLED_VERSION"
fi

nvue() {
  nv "$@" || fail "nv $* failed"
}

fetch_config
if ran_as_script; then
  :
elif ! grep -Eq '^(nv |- )' "$config" && grep -Eq '^(auto|iface) ' "$config"; then
  run install -m 644 "$config" /etc/network/interfaces
  run ifreload -a
else
  # NVUE may still be starting.
  for _ in $(seq 60); do
    if ! command -v nv >/dev/null || nv show system >/dev/null; then break; fi
    sleep 2
  done
  if grep -q '^nv ' "$config"; then
    output=$(python3 -c "$RUN_COMMANDS" "$config") || fail "$output"
  else
    nvue config replace "$config"
  fi
  nvue config apply -y
  nvue config save
fi
report "$DONE_URL"
exit 0
`

export const cumulus: Platform = {
  name: 'cumulus',
  title: 'Cumulus Linux',
  entry: ENTRY,
  knownBy: { option: 60, text: 'cumulus-linux' },
  verifies: true,
  scriptSign: /CUMULUS-AUTOPROVISIONING/,
  headers: {
    serial: 'cumulus-serial',
    product: 'cumulus-productname',
    manufacturer: 'cumulus-manufacturer',
    baseMac: 'cumulus-base-mac',
    portMac: 'cumulus-mgmt-mac',
    version: 'cumulus-version',
  },
  recognise: ({ vendorClass }) => (vendorClass?.startsWith('cumulus-linux') ? {} : undefined),
  dhcpOptions: ({ url }) => ({ target: url(ENTRY), options: [[CODE.cumulusScript, url(ENTRY)]] }),
  bootstrap(scriptParams) {
    const { image, installed, url } = scriptParams
    // Installing wipes the switch, so only the server can remember that it has been done.
    return shellScript(scriptParams, SCRIPT, {
      RUN_COMMANDS,
      INSTALLED_VERSION: installed?.version,
      IMAGE_URL: image && url(`${IMAGE_FOLDER}${image.name}`),
      IMAGE_VERSION: image && (image.version ?? /\d+\.\d+\.\d+/.exec(image.name)?.[0]),
    })
  },
}
