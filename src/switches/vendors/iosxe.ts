import { textOf } from '../../base/params.js'
import { ipv4Bytes } from '../../net/ipv4.js'
import { ciscoIdentity, clientIdText, CODE } from '../dhcp-fields.js'
import { resultFile, type Platform } from '../platform.js'
import { PYTHON_IMPORTS, PYTHON_SIGN, pythonScript, pythonText } from '../python.js'

/** Only a name that ends in `.py` is run in the Guest Shell. */
const ENTRY = 'ztp.py'
const AUTOINSTALL_ENTRY = 'autoinstall.cfg'
const SHEBANG = '#!/usr/bin/env python3'

/** Every other round of DISCOVERs has this in option 61 in place of the serial. */
const PORT_ID = /^cisco-[0-9a-f]{4}\.[0-9a-f]{4}\.[0-9a-f]{4}-/i

// `install add` reloads the switch and wants a saved configuration, so it comes last, from an applet
// that outlives the Guest Shell. A second applet reports after the reload. An applet cannot POST, nor type a "?".
const SCRIPT = `
import cli


def execute(command):
    output = str(cli.execute(command) or "")
    if re.search(r"^% ?(Error|Invalid)", output, re.M):
        raise Exception("%s failed: %s" % (command, output.strip()))
    return output


def copy_image():
    command = "copy %s flash:%s" % (IMAGE_URL, IMAGE_NAME)
    cli.configure(["file prompt quiet"])
    try:
        execute(command)
    except Exception as first:
        try:
            execute(command + " vrf Mgmt-vrf")
        except Exception:
            raise first
    finally:
        cli.configure(["no file prompt quiet"])
    verify_image(lambda: cli.execute("verify /%s flash:%s" % (IMAGE_SUM_KIND, IMAGE_NAME)))


def commands(config):
    """Without comments, blank lines and "end", except where they are the text of a banner or a macro."""
    closing = None
    for line in re.split(r"\\r?\\n", config):
        if closing:
            closing = None if closing in line else closing
        elif re.match(r"\\s*(!.*|end\\s*)?$", line):
            continue
        elif re.match(r"\\s*macro name ", line):
            closing = "@"
        else:
            kinds = "motd|login|exec|incoming|slip-ppp|prompt-timeout|config-save"
            opening = r"\\s*(?:banner(?: +(?:%s))?|aaa authentication (?:banner|fail-message)) +(\\^C|\\S)(.*)"
            found = re.match(opening % kinds, line)
            closing = found.group(1) if found and found.group(1) not in found.group(2) else None
        yield line


def applet(name, event, actions):
    # Actions run in the order of their labels as text.
    numbered = ["action %03d %s" % pair for pair in enumerate(['cli command "enable"'] + actions, 1)]
    cli.configure(["event manager applet %s authorization bypass" % name, "event " + event] + numbered)


def reporting(url):
    """Actions that fetch a URL, by the management VRF if need be, and then remove both applets."""
    actions = ['foreach attempt "1 2 3 4 5 6"']
    for suffix in ("", " vrf Mgmt-vrf"):
        actions += ['cli command "copy %s null:%s"' % (url, suffix), 'regexp "bytes copied" "$_cli_result"']
        actions += ["if $_regexp_result eq 1", "break", "end"]
    removals = ["no event manager applet zygote-" + name for name in ("install", "report")]
    commands = ["configure terminal"] + removals + ["end", "write memory"]
    return actions + ["wait 30", "end"] + ['cli command "%s"' % command for command in commands]


def prepare_install(shown):
    """It has worked if the switch comes back with the wanted version, or else with another than before."""
    old = re.search(r"Version ([\\w.()]+)", shown)
    old = old.group(1) if old else ""
    wanted = IMAGE_VERSION or (old if old and "." + old + "." in IMAGE_NAME else "")
    pattern = re.sub("[^0-9A-Za-z]", ".", wanted or old) + "[^0-9A-Za-z.]"
    applet("zygote-report", 'syslog pattern "SYS-5-RESTART" maxrun 1800', [
        "wait 60",
        'cli command "show version"',
        'regexp "[^0-9A-Za-z.]%s" "$_cli_result"' % pattern,
        'set url "%s"' % NOT_INSTALLED_URL,
        "if $_regexp_result eq %d" % bool(wanted),
        'set url "%s"' % INSTALLED_URL,
        "end",
    ] + reporting("$url"))
    applet("zygote-install", "none maxrun 3600", [
        'cli command "write memory"',
        'cli command "install add file flash:%s activate commit prompt-level none"' % IMAGE_NAME,
        'regexp "FAILED|Invalid input" "$_cli_result"',
        "if $_regexp_result eq 1",
    ] + reporting(NOT_INSTALLED_URL) + ["end"])


try:
    config = urlopen(CONFIG_URL, timeout=60).read()
    config = config if isinstance(config, str) else config.decode("utf-8")
    shown = execute("show version")
    upgrade = IMAGE_URL and not has_version(shown)
    if upgrade:
        copy_image()
    cli.configure(list(commands(config)))
    execute("write memory")
    if upgrade:
        prepare_install(shown)
except Exception as error:
    fail(str(error))
if not upgrade:
    report_done(shown)
else:
    # The reload may cut this call short, so only a refusal in words is a failure.
    output = str(cli.execute("event manager run zygote-install") or "")
    if re.search(r"^% ?(Error|Invalid)|not registered", output, re.M):
        fail("The installation did not start: " + output.strip())
`

const IDENTIFY = `
import cli

shown = str(cli.execute("show version") or "")
found = re.search(r"System Serial Number\\s*:\\s*(\\S+)", shown, re.I) or re.search(r"Processor board ID (\\w+)", shown)
exec(urlopen(ENTRY_URL + "?" + urlencode({"serial": found.group(1) if found else ""}), timeout=60).read())
`

export const iosxe: Platform = {
  name: 'iosxe',
  title: 'Cisco IOS XE',
  manufacturer: 'Cisco',
  entry: ENTRY,
  knownBy: { option: 60, text: 'ciscopnp' },
  verifies: true,
  plainEntry: AUTOINSTALL_ENTRY,
  recognise(client) {
    const id = clientIdText(client) ?? ''
    if (PORT_ID.test(id)) return { product: ciscoIdentity(client) }
    return client.vendorClass === 'ciscopnp' ? { product: ciscoIdentity(client), serial: id } : undefined
  },
  dhcpOptions({ client, params, address, path, url }) {
    // Software from before Plug and Play has no Guest Shell either.
    const isOld = client.vendorClass !== 'ciscopnp' && PORT_ID.test(clientIdText(client) ?? '')
    const asked = textOf(params.autoinstall)
    if (asked === undefined ? !isOld : !/^(true|yes|on|1)$/i.test(asked))
      return { target: url(ENTRY), options: [[CODE.bootFile, url(ENTRY)]] }
    const name = path(AUTOINSTALL_ENTRY)
    return {
      target: `${name} by TFTP (AutoInstall)`,
      file: name,
      options: [
        [CODE.tftpAddress, ipv4Bytes(address)],
        [CODE.bootFile, name],
      ],
    }
  },
  scriptSign: PYTHON_SIGN,
  reportsByFetching: true,
  bootstrap(scriptParams) {
    const { url, token } = scriptParams
    return pythonScript(SHEBANG, scriptParams, SCRIPT, {
      INSTALLED_URL: url(resultFile(token, 'done')),
      NOT_INSTALLED_URL: url(resultFile(token, 'failed')),
    })
  },
  identify: (entryUrl) => `${SHEBANG}\n${PYTHON_IMPORTS}\n\nENTRY_URL = ${pythonText(entryUrl)}\n${IDENTIFY}`,
}
