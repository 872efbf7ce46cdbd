// Runs a generated script with a real bash or Python, and stubs for the vendor's commands.
import { chmodSync, existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { makeSite, start } from './site.js'

// Each notes its call in `calls`, fails if that matches $BROKEN, and puts what it applies in `applied`.
const COMMANDS = {
  nv: '[ "$1 $2" = "config replace" ] && cat "$3" >applied; [ "$1" = set ] && printf "<%s>" "$@" >>applied; true',
  install: 'cat "$3" >applied',
  ifreload: '',
  reboot: '',
  ip: 'exit 1',
  'onie-install': 'curl -fsSL -o image "${@: -1}"',
  xrapply: 'cat "$1" >applied',
  sudo: '"$@"',
  'os10_ztd_start.sh': `set -e; [ -z "$1" ] || curl -fsS -o image "$1"
    curl -fsS -o applied "$2"; curl -fsS -o post "$3"; bash post`,
  FastCli: `read -r verb from to <<<"$4"
    case "$verb $from" in
      'show version') echo "Software image version: $RUNNING" ;;
      'copy file:'*) cat "\${from#file:}" >applied ;;
      'copy '*) curl -fsS -o image "$from" && { cat image; printf %s "$DAMAGE"; } >"flash/\${to#flash:}" || echo '% Error copying' ;;
    esac`,
}

const CLI_MODULE = `
import hashlib, os, re, shutil, signal, subprocess, types

os.statvfs = lambda path: types.SimpleNamespace(f_bavail=int(os.environ["FREE"]), f_frsize=1)

def cli(line):
    with open("calls", "a") as calls:
        calls.write(line + "\\n")
    if "install all" in line:
        open("marked", "w").write(str(os.path.exists("marker")))
        # As POAP does when the script's time is up.
        os.kill(os.getpid(), signal.SIGTERM)
    if os.environ["BROKEN"] and re.search(os.environ["BROKEN"], line):
        raise Exception("refused: " + line)
    words = line.split(" ; ")[-1].split() or [""]
    if words == ["show", "version"]:
        return "Version %(RUNNING)s\\nNXOS image file is: bootflash:///nxos.%(RUNNING)s.bin\\nSystem Serial Number : %(SERIAL)s" % os.environ
    if words[0] == "copy" and words[1].startswith("http"):
        subprocess.check_call(["curl", "-fsS", "-o", "staged" if words[2].endswith(".cfg") else "image", words[1]])
    if words[0] == "verify" or words[:2] == ["show", "file"]:
        return hashlib.md5(open("image", "rb").read() + os.environ["DAMAGE"].encode()).hexdigest()
    if line == "copy running-config startup-config" and os.environ["BUSY"] and not os.path.exists("refused"):
        open("refused", "w").close()
        raise Exception("busy")
    if words[-1] == "scheduled-config":
        shutil.copy("staged", "applied")
    return ""

execute = cli

def configure(lines):
    for line in lines:
        cli(line)
    if not re.match("event|(no )?file", lines[0]):
        with open("applied", "w") as applied:
            applied.write("".join(line + "\\n" for line in lines))
`

// The parts of SONiC's engine and plugins that our JSON uses.
const SONIC_ENGINE = `
import json, os, re, subprocess, sys

state = json.load(open("script"))
for name, section in sorted(state["ztp"].items()):
    kind = "plugin" if "plugin" in section else name.split("-", 1)[1]
    source, target = {"plugin": ("plugin", "plugin"), "firmware": ("install", "image"), "configdb-json": (None, "applied")}[kind]
    json.dump(state, open("state.json", "w"))
    open("calls", "a").write(name + "\\n")
    failed = os.environ["BROKEN"] and re.search(os.environ["BROKEN"], name)
    failed = failed or subprocess.call(["curl", "-fs", "-o", target, section.get(source, section)["url"]["source"]])
    failed = failed or (kind == "plugin" and subprocess.call([sys.executable, "plugin", "input.json"]))
    section.update({"status": "FAILED", "error": "Plugin failed"} if failed else {"status": "SUCCESS"})
    if failed and section.get("halt-on-failure"):
        break
sys.exit(any(s.get("status") == "FAILED" and not s.get("ignore-result") for s in state["ztp"].values()))
`

function stubs() {
  const commands = Object.entries(COMMANDS).map(([name, body]) => [
    `bin/${name}`,
    `#!/bin/bash
    echo "${name} $*" >>calls
    if [ -n "$BROKEN" ] && [[ "${name} $*" =~ $BROKEN ]]; then echo refused; exit 1; fi
    ${body}\n`,
  ])
  return {
    ...Object.fromEntries(commands),
    'bin/sed': `#!/bin/bash\nexec /bin/sed "\${@/#\\/etc\\/lsb-release/lsb-release}"\n`,
    'flash/empty': '',
    'cli.py': CLI_MODULE,
    'cisco/__init__.py': '',
    'cisco/vrf.py': 'def set_global_vrf(name):\n    open("calls", "a").write("vrf " + name + "\\n")\n',
    'ztp/__init__.py': '',
    'ztp/ZTPLib.py': 'def getCfg(key):\n    return {"ztp-json": "state.json"}[key]\n',
    'engine.py': SONIC_ENGINE,
  }
}

/**
 * Does with a first file what a switch would. Resolves with `code`, `output`, the vendor's commands as `calls`,
 * and the `applied` configuration and `image` that came of it. `node` is a lab's namespace to run in.
 */
export async function runFirstFile(
  t,
  text,
  { node, broken = '', running = '1.0.0', serial = '', damage = '', busy = '', free = 1e9 } = {},
) {
  const kind = text.startsWith('{') ? 'json' : /^#!.*(python|bash)/.exec(text)?.[1]
  if (!kind) return { code: 0, calls: '', applied: text }
  const script = text
    .replace(/(?<=")\/(mnt\/|boot)flash/g, 'flash')
    .replace('/tmp/poap_issu_started', 'marker')
  const files = { ...stubs(), script, 'lsb-release': `DISTRIB_RELEASE=${running}\n` }
  const cwd = makeSite(t, files)
  for (const name of Object.keys(files)) chmodSync(join(cwd, name), 0o755)
  const env = {
    PATH: `${join(cwd, 'bin')}:${process.env.PATH}`,
    PYTHONPATH: cwd,
    no_proxy: '*',
    POAP_VRF: 'management',
    BROKEN: broken,
    RUNNING: running,
    SERIAL: serial,
    POAP_SERIAL: serial,
    DAMAGE: damage,
    BUSY: busy,
    FREE: free,
  }
  const command = {
    bash: 'bash -n script && bash script',
    python: 'python3 script',
    json: 'python3 engine.py',
  }[kind]
  // The stubs go on the path only inside the namespace, because one of them is `ip`.
  const args = [...Object.entries(env).map((pair) => pair.join('=')), 'sh', '-c', command]
  const { code, output } = await (node ? node.start('env', args, { cwd }) : start(t, 'env', args, { cwd }))
    .done
  const read = (name) => (existsSync(join(cwd, name)) ? readFileSync(join(cwd, name), 'utf8') : undefined)
  return { code, output, calls: read('calls') ?? '', applied: read('applied'), image: read('image'), read }
}
