// What the starter site renders, and what its shell scripts do. test/lab/starter.test.js boots it.
import { spawnSync } from 'node:child_process'
import { cpSync, mkdirSync, readFileSync, statSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { load } from 'js-yaml'
import t from 'tap'
import { loadSite } from '../../dist/site/site.js'
import { lintIpxe } from '../../dist/render/ipxe-lint.js'
import { matches, phrase } from '../support/match.js'
import { makeSite, ROOT, serve, start, writeFiles, zygote } from '../support/site.js'

const KEY = `ssh-ed25519 AAAAC3NzaC1lZDI1NTE5 it's "mine" # $(id)`
const HASH = `$6$salt$${'aB3./'.repeat(17)}x`

/** For each install: the kernel argument that names its answers, and what in them erases a disk. */
const INSTALLS = [
  ['debian-unattended', 'url', /^d-i partman/m],
  ['ubuntu', 'cloud-config-url', /^ {2}storage:/m],
  ['kickstart', 'inst.ks', /^clearpart/m],
]

const dir = makeSite(t)
for (const folder of ['cells', 'config']) cpSync(join(ROOT, folder), join(dir, folder), { recursive: true })
const entries = loadSite({ dir }).catalogue.entries()

t.test('with no assets fetched, check finds no mistakes', async (t) => {
  const { code, output } = await zygote(t, ['check', '--dir', dir])
  t.equal(code, 0)
  t.match(output, phrase('No mistakes.'))
  t.notMatch(output, /warning|no default/)
})

const served = makeSite(
  t,
  Object.fromEntries(entries.flatMap(({ files }) => files.map(({ name }) => [`assets/${name}`, '']))),
)
cpSync(dir, served, { recursive: true })
const site = await serve(t, served)
let machines = 0

/** Boots a new machine into a cell, as a job or as if chosen at the menu. */
async function boot(cell, params = {}, { queued = true, identity = {} } = {}) {
  const mac = `52:54:00:00:00:${(machines++).toString(16).padStart(2, '0')}`
  if (queued) await site.post('/api/jobs', { json: { jobs: { machine: mac, cell, params } } })
  const booted = await site.boot({ mac, ...identity, ...(!queued && { selected_cell: cell, ...params }) })
  const { text } = booted.cell
  const words = /^kernel (.*)/m.exec(text)?.[1].split(/ +/) ?? []
  const argument = (name) => words.find((word) => word.startsWith(`${name}=`))?.slice(name.length + 1)
  return {
    text,
    words,
    argument,
    get: async (url) => (await site.get(url)).text,
    action: async (name) => (await site.get(booted.cellUrl.replace(/[^/?]+\?/, `${name}?`))).bytes,
    job: async () => (await site.get(`/api/jobs?machine=${mac}&ended=true`)).json[0],
  }
}

/** Runs a rendered script, with these absolute folders moved below `root`. */
function runShell(t, script, root, folders, before = '') {
  const moved = String(script).replace(new RegExp(`/(${folders.join('|')})\\b`, 'g'), `${root}/$1`)
  return start(t, 'sh', ['-c', `${before}\n${moved}`], { input: '', cwd: root }).done
}

const reports = {
  skip: spawnSync('sh', ['-c', 'command -v curl || command -v wget']).status !== 0 && 'needs curl or wget',
}

t.test('every entry renders a sound iPXE script', async (t) => {
  for (const { symbol } of entries) {
    for (const queued of [true, false]) {
      for (const params of [{}, { ssh_key: KEY, console: 'ttyS1' }])
        t.same(lintIpxe((await boot(symbol, params, { queued })).text), [], symbol)
    }
  }
})

for (const [cell, name, erases] of INSTALLS) {
  t.test(`${cell} does not start without a usable login`, async (t) => {
    for (const [params, said] of [
      [{}, 'Set ssh_key or password_hash'],
      [{ password_hash: 'hunter2' }, 'password_hash is not a hash'],
      [{ password_hash: `${HASH}\nhunter2` }, 'password_hash is not a hash'],
      [{ ssh_key: '~/.ssh/hunter2.pub' }, 'ssh_key is not a public key'],
      [{ ssh_key: [KEY, 'hunter2'] }, 'ssh_key is not a public key'],
      [{ ssh_key: KEY, user: 'root' }, 'user must be'],
      [{ ssh_key: KEY, disk: 'sda\nhunter2' }, 'disk must be one word'],
      [{ ssh_key: KEY, packages: ['vim', '%end'] }, 'packages must be'],
    ]) {
      const { text, words, action } = await boot(cell, params)
      t.match(text, new RegExp(`^echo .*nothing was erased.\necho .*${said}`, 'm'))
      t.same(words, [])
      const answers = String(await action({ url: 'preseed', 'inst.ks': 'ks' }[name] ?? 'user-data'))
      t.match(answers, phrase('# No answers.'))
      t.notMatch(answers, erases)
      t.notMatch(text + answers, 'hunter2')
    }
  })

  t.test(`${cell} erases only if queued or confirmed`, async (t) => {
    const queued = await boot(cell, { password_hash: HASH })
    t.notMatch(queued.text, 'choose')
    const answers = await queued.get(queued.argument(name))
    matches(t, answers, erases)
    t.match(answers, phrase(HASH))
    t.notMatch(answers, 'NOPASSWD')

    const chosen = await boot(cell, { ssh_key: KEY }, { queued: false })
    t.match(chosen.text, /^choose --default keep [^]*^exit 0\n:confirmed\n[^]*^kernel /m)
    matches(t, await chosen.get(chosen.argument(name)), erases)
    t.notMatch(await chosen.get(chosen.argument(name).replace('confirmed=yes', '')), erases)

    const claimed = await boot(cell, { ssh_key: KEY, confirmed: 'yes' }, { queued: false })
    t.match(claimed.text, phrase('choose'), 'no parameter skips the question')
  })
}

t.test('Ubuntu and Kickstart write everything out before they report done', async (t) => {
  for (const [cell, name] of INSTALLS.slice(1)) {
    const { get, argument } = await boot(cell, { ssh_key: KEY })
    t.match(await get(argument(name)), /^ *sync\n *echo .* \| report 'done'$/m, cell)
  }
})

t.test('the interactive installer gets no answers, and a serial console where asked', async (t) => {
  const plain = await boot('debian-interactive')
  t.notMatch(plain.text, /url=|auto|console=/)
  const serial = await boot('debian-interactive', { console: 'ttyS1', kernel_args: 'nomodeset' })
  t.same(serial.words.slice(-4), ['nomodeset', '---', 'console=tty0', 'console=ttyS1,115200'])
  const trial = await boot('memtest', {}, { identity: { manufacturer: 'Zygote', product: 'Trial' } })
  t.equal(trial.argument('console'), 'ttyS0,115200')
})

t.test("Ubuntu's answers are YAML that holds the values as given", async (t) => {
  const params = {
    ssh_key: `${KEY}\r\n${KEY}2\n`,
    hostname: 'Rack_1 #2',
    keyboard: 'no',
    packages: 'vim, git',
  }
  const { get, argument } = await boot('ubuntu', params)
  const text = await get(argument('cloud-config-url'))
  t.match(text, /^#cloud-config\n/)
  const { autoinstall } = load(text)
  matches(t, autoinstall, {
    keyboard: { layout: 'no' },
    packages: ['vim', 'git'],
    ssh: { 'allow-pw': false },
  })
  t.equal(autoinstall['user-data'].hostname, 'rack-1-2')
  const [user] = autoinstall['user-data'].users
  t.same(user.ssh_authorized_keys, [KEY, `${KEY}2`])
  t.equal(user.passwd, undefined)
})

/** A /sys/block and a /dev with these disks, each given by where it hangs and how it differs from a fixed disk. */
function fakeDisks(t, disks) {
  const root = makeSite(t, { 'dev/null': '' })
  mkdirSync(join(root, 'sys/block'), { recursive: true })
  for (const [name, { bus = 'pci', ...own }] of Object.entries(disks)) {
    const files = { size: 1000, removable: 0, ro: 0, ...(bus !== 'virtual' && { device: '' }), ...own }
    for (const [file, value] of Object.entries(files))
      writeFiles(root, { [`sys/${bus}/${name}/${file}`]: `${value}\n` })
    symlinkSync(join(root, 'sys', bus, name), join(root, 'sys/block', name))
  }
  return root
}

t.test('an install takes the only fixed disk or the named one, and never guesses', reports, async (t) => {
  const others = {
    loop0: { bus: 'virtual' },
    sr0: { removable: 1 },
    sdu: { bus: 'usb1' },
    sdz: { size: 0 },
    nvme0c0n1: { hidden: 1 },
  }
  for (const [disks, disk, chosen, message] of [
    [{ sda: {} }, undefined, '/dev/sda'],
    [{ sda: {}, sdb: {} }, 'sdb', '/dev/sdb'],
    [{ sda: {} }, '/dev/sdu', '/dev/sdu'],
    [
      { sda: {}, sdb: {} },
      undefined,
      undefined,
      'Set disk to say where to install. Fixed disks: /dev/sda (0 GB), /dev/sdb (0 GB).',
    ],
    [{}, undefined, undefined, 'Fixed disks: none.'],
    [{ sda: {} }, 'sda1', undefined, '/dev/sda1 is not a disk here'],
    [{ sda: {} }, '/sda', undefined, '/sda is not a disk here'],
  ]) {
    const { get, argument, job } = await boot('ubuntu', { ssh_key: KEY, disk })
    const text = await get(argument('cloud-config-url'))
    const root = fakeDisks(t, { ...others, ...disks })
    writeFiles(root, { 'autoinstall.yaml': text })
    const [script] = load(text).autoinstall['early-commands']
    const { code } = await runShell(t, script, root, ['sys', 'autoinstall'])
    const { storage } = load(readFileSync(join(root, 'autoinstall.yaml'), 'utf8')).autoinstall
    t.equal(storage.layout.match.path, chosen ?? '/dev/not-chosen')
    t.equal(code, chosen ? 0 : 1)
    matches(t, await job(), chosen ? { state: 'running' } : { state: 'failed', message: phrase(message) })
  }
})

t.test('the installers take their packages through this server, from wherever the mirror is', async (t) => {
  const { host } = new URL(site.url)
  for (const [cell, mirror, where, suite] of [
    ['debian-unattended', undefined, `${host} /upstream/debian`, 'bookworm'],
    ['debian13-unattended', undefined, `${host} /upstream/debian`, 'trixie'],
    ['debian-unattended', 'corp/debian/', `${host} /upstream/corp/debian`, 'bookworm'],
    ['debian-unattended', 'assets/mirror', `${host} /assets/mirror`, 'bookworm'],
    ['debian-unattended', 'mirror.example/debian', 'mirror.example /debian', 'bookworm'],
  ]) {
    const { get, argument } = await boot(cell, { ssh_key: KEY, mirror })
    const preseed = await get(argument('url'))
    const answer = (name) => new RegExp(`^d-i mirror/${name} string (.*)`, 'm').exec(preseed)[1]
    t.strictSame([`${answer('http/hostname')} ${answer('http/directory')}`, answer('suite')], [where, suite])
    t.equal(argument('log_host'), '127.0.0.1')
  }
  const { get, argument } = await boot('kickstart', { ssh_key: KEY })
  t.equal(argument('inst.repo'), `${site.url}/upstream/almalinux/9/BaseOS/x86_64/os/`)
  t.match(await get(argument('inst.ks')), /^cmdline\n/, 'it fails where it would have asked')
  const { upstreams } = loadSite({ dir }).settings
  for (const name of ['debian', 'ubuntu', 'almalinux'])
    t.ok(upstreams[name].public && upstreams[name].cache > 0, name)
})

t.test("Debian's last step installs the key, and reports how that went", reports, async (t) => {
  for (const [chroot, state] of [
    ['true', 'done'],
    ['false', 'failed'],
  ]) {
    const { action, job } = await boot('debian-unattended', { ssh_key: KEY, user: 'ops' })
    const root = makeSite(t, { 'target/etc/sudoers.d/README': '' })
    const script = String(await action('finish')).replaceAll('/tmp/finish.log', 'finish.log')
    await runShell(t, script, root, ['target', 'usr/lib'], `chroot() { ${chroot}; }`)
    if (state === 'done') {
      matches(t, await job(), { state: 'running' }, 'not while the installer is still writing')
      t.match(
        readFileSync(join(root, 'target/etc/apt/sources.list'), 'utf8'),
        /^deb http:\/\/deb.debian.org\/debian bookworm main/,
      )
      await start(t, join(root, 'usr/lib/finish-install.d/96zygote'), [], { input: '' }).done
    }
    const keys = join(root, 'target/home/ops/.ssh/authorized_keys')
    t.equal(readFileSync(keys, 'utf8'), `${KEY}\n`)
    t.equal(statSync(keys).mode & 0o777, 0o600)
    matches(t, await job(), { state })
  }
})

t.test(
  "run's archive holds its init, whatever the length",
  { skip: !!spawnSync('cpio', ['--version']).error },
  async (t) => {
    for (const script of ['a/b', 'a/bc', 'a/bcd', 'a/bcde', 'a/é€😀%41']) {
      const { action } = await boot('run', { script })
      const archive = await action('init.cpio')
      const { stdout, status } = spawnSync('cpio', ['-i', '--to-stdout', 'zygote-init'], { input: archive })
      t.equal(status, 0)
      t.equal(String(stdout), String(await action('init')))
      t.equal(archive.length % 4, 0, 'the next archive is aligned')
    }
  },
)

t.test('run tells its script whether it was queued, and reboots only then', async (t) => {
  const queued = String(await (await boot('run')).action('init'))
  t.match(queued, phrase('export QUEUED=yes'))
  t.notMatch(queued, 'This is a shell')
  const chosen = String(await (await boot('run', {}, { queued: false })).action('init'))
  t.match(chosen, /export QUEUED=no[^]*This is a shell/)
})
