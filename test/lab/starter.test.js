import { truncateSync, writeFileSync } from 'node:fs'
import { execFileSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { join } from 'node:path'
import t from 'tap'
import { bench, FIRMWARE, needs } from '../support/lab.js'
import { matches } from '../support/match.js'
import { makeSite, writeFiles, zygote } from '../support/site.js'
import { addWorker } from '../support/worker.js'

const INSTALLER = '/usr/lib/debian-installer/images/12/amd64/text/debian-installer/amd64'
// Each test takes a copy: tap keeps a test's output in its options, so tests that run together must not share them.
const lab = needs(...FIRMWARE, `${INSTALLER}/linux`, '/boot/memtest86+x64.bin', 'gpg', 'busybox')
t.jobs = 2
const MAC = '52:54:00:12:34:56'
const KEY = 'ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA test'
const MEMTEST = /Memtest86\+ v[^]*Status: Testing/
const DOWN = '\x1b[B'

/** The site that `zygote init` makes, with one host whose console is the serial port. */
async function starterBench(t, { host = {}, args = {}, upstreams = {}, files = {} } = {}) {
  const dir = makeSite(t)
  await zygote(t, ['init', dir])
  const hosts = [{ name: 'bench-1', mac: MAC, ...host, args: { console: 'ttyS0', ...args } }]
  writeFiles(dir, { 'config/zygote.yml': JSON.stringify({ hosts, upstreams }), ...files })
  t.equal((await zygote(t, ['assets', 'fetch', 'debian', 'memtest', '--dir', dir])).code, 0)
  addWorker(dir)
  const site = await bench(t, dir)
  return { ...site, queue: (...words) => site.node.zygote('queue', 'add', 'bench-1', ...words) }
}

/** As much of a Debian mirror as it takes to check its signature, and the key that it is signed with. */
function signedMirror(t) {
  const sum = createHash('sha256').update('').digest('hex')
  const release = `Suite: stable\nCodename: bookworm\nArchitectures: amd64\nComponents: main\nSHA256:\n ${sum} 0 main/debian-installer/binary-amd64/Packages\n`
  const dir = makeSite(t, {
    'dists/bookworm/Release': release,
    'dists/bookworm/main/binary-amd64/Release': 'Architecture: amd64\n',
    'dists/bookworm/main/debian-installer/binary-amd64/Packages': '',
  })
  const home = makeSite(t)
  const gpg = (...args) =>
    execFileSync('gpg', ['--homedir', home, '--batch', '--quiet', ...args], { encoding: 'utf8' })
  gpg('--passphrase', '', '--quick-generate-key', 'Private mirror', 'ed25519', 'sign', 'never')
  gpg(
    '--detach-sign',
    '--output',
    join(dir, 'dists/bookworm/Release.gpg'),
    join(dir, 'dists/bookworm/Release'),
  )
  const key = gpg('--export', '--armor')
  execFileSync('gpgconf', ['--homedir', home, '--kill', 'gpg-agent'])
  return { dir, key }
}

/** A disk whose boot sector prints a line through the BIOS, and halts. */
function bootableDisk(t, line) {
  const sector = Buffer.alloc(512)
  // For each letter: mov ax, 0x0e00 + letter; int 0x10. Then hlt, in a loop.
  const print = [...Buffer.from(`${line}\r\n`)].flatMap((letter) => [0xb8, letter, 0x0e, 0xcd, 0x10])
  sector.set([...print, 0xf4, 0xeb, 0xfd])
  sector.writeUInt16LE(0xaa55, 510)
  const path = join(makeSite(t), 'disk.img')
  writeFileSync(path, sector)
  truncateSync(path, 16 * 2 ** 20)
  return path
}

t.test('BIOS goes through two jobs across a reboot: an inventory, then memtest86+', { ...lab }, async (t) => {
  const { node, queue } = await starterBench(t)
  await queue('run')
  await queue('memtest')
  const disk = `if=none,id=d,format=raw,file=${bootableDisk(t, '')}`
  const extra = ['-smp', '2', '-drive', disk, '-device', 'qemu-xhci', '-device', 'usb-storage,drive=d']
  await node.qemu('bios', { reboot: true, serial: 'A"B\\1', extra }).sees(MEMTEST, 350_000)

  const [run, memtest] = await node.json('queue', 'list', '--all')
  matches(t, memtest, { cell: 'memtest', state: 'started' })
  matches(t, run, { cell: 'run', state: 'done', tries: 1 })
  matches(t, run.result, {
    system: { manufacturer: 'Dell Inc.', serial: 'A"B\\1' },
    firmware: { type: 'bios' },
    cpu: { threads: 2 },
    nics: [{ mac: MAC, driver: 'e1000' }],
    disks: [{ name: 'sda', bytes: 16 * 2 ** 20, model: 'QEMU HARDDISK' }],
    storage_controllers: [{ id: '8086:7010', driver: 'ata_piix' }],
  })
  t.equal(Math.ceil(run.result.memory.bytes / 2 ** 28), 2, 'most of 512 MB')
})

t.test('on UEFI a script that fails reports its output, and holds the queue', { ...lab }, async (t) => {
  const files = {
    'cells/burn/test.njk': '#!/bin/sh\necho "fan {{ params.fan }} is stuck, $QUEUED" >&2\nexit 3\n',
  }
  const { node, queue } = await starterBench(t, { files })
  await queue('run', 'script=burn/test', 'fan=7')
  await queue('memtest')
  await node.qemu('uefi').sees(/reboot: Restarting system/, 350_000)
  matches(t, await node.json('queue', 'list'), [
    { state: 'failed', message: 'burn/test ended with status 3.\nfan 7 is stuck, yes' },
    { cell: 'memtest', state: 'queued' },
  ])
})

t.test('memtest86+ starts on UEFI', { ...lab }, async (t) => {
  const { node, queue } = await starterBench(t)
  await queue('memtest')
  t.ok(await node.qemu('uefi').sees(MEMTEST))
})

t.test('an install that was not queued waits for a yes at the console', { ...lab }, async (t) => {
  const host = { cell: 'debian-unattended' }
  const extra = ['-drive', `format=raw,file=${bootableDisk(t, 'THE OLD SYSTEM')}`]

  for (const [name, seconds, keys] of [
    ['no answer', 1, ''],
    ['Enter alone', 600, '\r'],
  ]) {
    await t.test(`${name} boots the disk`, async (t) => {
      const { node, server } = await starterBench(t, {
        host,
        args: { ssh_key: KEY, confirm_seconds: seconds },
      })
      const machine = node.qemu('bios', { extra })
      await machine.sees(/This ERASES[^]*Yes, erase/)
      machine.type(keys)
      await machine.sees(/Nothing was erased[^]*THE OLD SYSTEM/)
      t.notMatch(server.output, 'Fetched debian/')
    })
  }

  await t.test(
    'yes starts the real installer, which logs to us and trusts a private mirror behind our cache',
    async (t) => {
      const mirror = signedMirror(t)
      const args = { ssh_key: KEY, confirm_seconds: 600, mirror_key: mirror.key }
      const upstreams = { debian: { url: 'http://127.0.0.1:8080', public: true, cache: true } }
      const { node, server } = await starterBench(t, { host, args, upstreams })
      const origin = node.start('busybox', ['httpd', '-f', '-vv', '-p', '127.0.0.1:8080', '-h', mirror.dir])
      const machine = node.qemu('bios', { memory: 1024, extra })
      await machine.sees(/Yes, erase/)
      machine.type(`${DOWN}\r`)
      t.ok(await server.waitFor(/Rendered debian\/preseed/, 350_000))
      // It asks for the list of packages only once the signature has proved good.
      t.ok(await origin.waitFor(/dists\/bookworm\/main\/debian-installer\/binary-amd64\/Packages/, 240_000))
      t.ok(await server.waitFor(/gpgv: Good signature from \\"Private mirror/))
    },
  )
})

t.test('a mirror that the bench cannot reach is caught when the job is queued', { ...lab }, async (t) => {
  const upstreams = { debian: { url: 'http://127.0.0.1:9', public: true } }
  const { queue } = await starterBench(t, { args: { ssh_key: KEY }, upstreams })
  for (const [mirror, warning] of [
    ['debian', /Upstream "debian" cannot be reached/],
    [
      'http://mirror.example/debian',
      /cannot reach mirror.example, because they are given no router. List it under "upstreams"/,
    ],
    ['http://198.51.100.7/debian', /cannot reach 198.51.100.7, because they are given no router/],
    ['http://192.0.2.7/debian', /^$/],
  ])
    matches(t, await queue('debian-unattended', `mirror=${mirror}`), { code: 0, stderr: warning })
})

t.test('a queued install with no login says so on the console, and fails', { ...lab }, async (t) => {
  const { node, server, queue } = await starterBench(t)
  await queue('debian-unattended')
  await node.qemu('bios').sees(/nothing was erased\.\s+Nobody could log in[^]*Press a key for the menu/)
  matches(t, await node.json('queue', 'list'), [{ state: 'failed', message: /Set ssh_key or password_hash/ }])
  t.notMatch(server.output, 'Fetched debian/')
})
