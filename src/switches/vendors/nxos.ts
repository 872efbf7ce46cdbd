import { createHash } from 'node:crypto'
import { HOUR } from '../../base/time.js'
import { formatIpv4, ipv4Bytes } from '../../net/ipv4.js'
import { clientIdText, CODE } from '../dhcp-fields.js'
import type { Platform } from '../platform.js'
import { PYTHON_IMPORTS, PYTHON_SIGN, pythonScript, pythonText } from '../python.js'

const ENTRY = 'poap.py'

// POAP reloads the switch when the script exits with 0, and then applies the scheduled configuration.
// Without a boot variable, that reload would stop at the loader's prompt.
const SCRIPT = `
# script_timeout=1800
import signal

try:
    from cli import cli
except ImportError:
    from cisco import cli

VRF = os.environ.get("POAP_VRF", "management")


def download(url, name):
    try:
        cli("terminal dont-ask ; delete bootflash:%s" % name)
    except Exception:
        pass
    cli("terminal dont-ask ; copy %s bootflash:%s vrf %s" % (url, name, VRF))


def save():
    """The switch refuses while it is still starting."""
    for pause in (1, 2, 5, 10, 30, 60, 60, 60, 60):
        try:
            return cli("copy running-config startup-config")
        except Exception:
            time.sleep(pause)
    cli("copy running-config startup-config")


def install():
    # As Cisco's own script does. Half an installation is worse than a late one.
    marker = "/tmp/poap_issu_started"
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    open(marker, "w").close()
    try:
        cli("terminal dont-ask ; install all nxos bootflash:%s no-reload non-interruptive" % IMAGE_NAME)
        cli("terminal dont-ask ; write erase")
    except Exception:
        os.remove(marker)
        raise


def check_space():
    if IMAGE_SIZE and os.path.isdir("/bootflash") and not os.path.exists("/bootflash/" + IMAGE_NAME):
        disk = os.statvfs("/bootflash")
        if disk.f_bavail * disk.f_frsize < int(IMAGE_SIZE):
            raise Exception("bootflash: has no room for the %s bytes of %s" % (IMAGE_SIZE, IMAGE_NAME))


try:
    from cisco.vrf import set_global_vrf

    set_global_vrf(VRF)
except Exception:
    print("zygote: reports will use the default VRF")

try:
    shown = str(cli("show version") or "")
    found = re.search(r"NXOS image file is:\\s*bootflash:/*(\\S+)", shown)
    running = found and found.group(1)
    upgrade = IMAGE_URL and running != IMAGE_NAME and not has_version(shown)
    if upgrade:
        check_space()
        download(IMAGE_URL, IMAGE_NAME)
        verify_image(lambda: cli("show file bootflash:%s %ssum" % (IMAGE_NAME, IMAGE_SUM_KIND)))
    elif running:
        cli("config terminal ; boot nxos bootflash:%s" % running)
        save()
    download(CONFIG_URL, "zygote.cfg")
    cli("copy bootflash:zygote.cfg scheduled-config")
    cli("terminal dont-ask ; delete bootflash:zygote.cfg")
    if upgrade:
        install()
except Exception as error:
    fail(str(error))
report_done("" if upgrade else shown)
`

const IDENTIFY = `
# script_timeout=1800
try:
    from cisco.vrf import set_global_vrf

    set_global_vrf(os.environ.get("POAP_VRF", "management"))
except Exception:
    pass
exec(urlopen(ENTRY_URL + "?" + urlencode({"serial": os.environ.get("POAP_SERIAL", "")}), timeout=60).read())
`

/** Line 2 must hold the MD5 of all the other lines. */
export function withChecksum(script: string): string {
  const bare = script.replace(/(?<=^|\n)#md5sum[^\n]*\n?/g, '')
  const whole = bare.includes('\n') ? bare : `${bare}\n`
  return whole.replace('\n', `\n#md5sum="${createHash('md5').update(whole).digest('hex')}"\n`)
}

export const nxos: Platform = {
  name: 'nxos',
  title: 'Cisco NX-OS',
  manufacturer: 'Cisco',
  entry: ENTRY,
  knownBy: { option: 77, text: 'Cisco-POAP', at: 1 },
  verifies: true,
  requires: { leaseMs: HOUR, router: true, dns: true },
  recognise(client) {
    const product = /^Cisco (N\d+K?-\S+)/.exec(client.vendorClass ?? '')?.[1]
    const isPoap = product !== undefined || client.userClasses.includes('Cisco-POAP')
    return isPoap ? { product, serial: clientIdText(client) } : undefined
  },
  dhcpOptions: ({ address, path }) => ({
    target: `${path(ENTRY)} by TFTP`,
    file: path(ENTRY),
    options: [
      [CODE.tftpAddress, ipv4Bytes(address)],
      [CODE.tftpName, formatIpv4(address)],
      [CODE.bootFile, path(ENTRY)],
    ],
  }),
  bootstrap: (scriptParams) => pythonScript('#!/bin/env python3', scriptParams, SCRIPT),
  identify: (entryUrl) =>
    withChecksum(`#!/bin/env python3\n${PYTHON_IMPORTS}\n\nENTRY_URL = ${pythonText(entryUrl)}\n${IDENTIFY}`),
  scriptSign: PYTHON_SIGN,
  seal: withChecksum,
}
