// From an empty disk to a login by key, with the README's commands and the starter site as it is.
import { symlinkSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { cloudImage } from '../support/images.js'
import { emptyDisk, homeWithKey, logIn, MAC, powerOn } from '../support/imaging.js'
import { bench, FIRMWARE, needs } from '../support/lab.js'
import { leasedNode } from '../support/leased-node.js'
import { BIN, makeSite, start, writeFiles } from '../support/site.js'
import { addWorker } from '../support/worker.js'

const lab = { ...needs(...FIRMWARE, 'mmdebstrap', 'qemu-img', 'ssh'), timeout: 900_000 }
t.setTimeout(1_200_000)
t.jobs = 2

const dir = makeSite(t)
const home = homeWithKey(t)
const shell = (line) => ['-c', `zygote() { '${process.execPath}' '${BIN}' "$@"; }; ${line}`]
const options = { cwd: dir, env: { HOME: home } }

t.before(async () => {
  if (lab.skip) return
  // This only spares `assets fetch` its downloads.
  addWorker(dir)
  symlinkSync(cloudImage(), join(dir, 'debian-cloud.qcow2'))
  for (const line of ['zygote init .', 'zygote assets fetch worker', 'zygote media add debian-cloud.qcow2']) {
    const { code, output } = await start(t, 'sh', shell(line), { cwd: dir }).done
    if (code !== 0) throw new Error(`${line}: ${output}`)
  }
  writeFiles(dir, {
    'config/hosts.csv': `name,mac\nbench-1,${MAC}\n`,
    'user-data': '#cloud-config\nwrite_files: [{ path: /etc/greeting, content: hello }]\n',
  })
})

async function install(t, firmware, lines, command) {
  const { node, server } = await bench(t, dir, { env: { ZYGOTE_STATE: makeSite(t) } })
  for (const line of lines) {
    const { code, stderr } = await node.run('sh', shell(line), options)
    t.same([code, /warning: .*/.exec(stderr)?.[0]], [0, undefined], line)
  }
  const machine = powerOn(node, firmware, emptyDisk(t))
  const waited = await node.zygote('queue', 'wait', 'bench-1', '--timeout', '8m')
  if (waited.code !== 0) throw new Error(`${waited.output}\n${machine.output.slice(-3000)}`)
  // Another machine on the bench, which knows only its lease, logs in by name.
  const neighbour = (await leasedNode(t, node, 'laptop')).resolving
  const facts = `hostname; findmnt -no SOURCE /; df -BG --output=size / | tail -n 1; sudo id -un; ${command}`
  const said = await logIn(neighbour, home, () => 'bench-1', facts, machine)
  const jobs = await node.json('queue', 'list', 'bench-1', '--all')
  t.same(jobs.map(({ cell, state }) => `${cell} ${state}`).sort(), [
    'image done',
    'inventory done',
    'wipe done',
  ])
  return { said: said.trim().split(/\s+/), boots: server.output.match(/Fetched the entry script/g).length }
}

const LINES = [
  'zygote queue add bench-1 inventory',
  'zygote queue add bench-1 wipe',
  'zygote queue add bench-1 image image=debian-cloud ssh_key@=~/.ssh/id_ed25519.pub',
]
const GROWN = ['bench-1', '/dev/vda1', '8G', 'root']

// tap keeps a test's output in its options, so tests that run together cannot share them.
t.test('UEFI: three jobs in one boot, then a restart into the new system', { ...lab }, async (t) => {
  const { said, boots } = await install(t, 'uefi', LINES, 'ls -d /sys/firmware/efi')
  t.same(said, [...GROWN, '/sys/firmware/efi'])
  t.equal(boots, 2, 'the restart went through the network')
})

t.test('BIOS: the same with user data, and kexec in place of the restart', { ...lab }, async (t) => {
  const lines = LINES.with(-1, `${LINES.at(-1)} after=kexec user_data@=user-data`)
  const { said, boots } = await install(t, 'bios', lines, 'cat /etc/greeting')
  t.same(said, [...GROWN, 'hello'])
  t.equal(boots, 1)
})
