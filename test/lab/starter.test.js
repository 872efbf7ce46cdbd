import { truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { bench, FIRMWARE, needs } from '../support/lab.js'
import { matches } from '../support/match.js'
import { makeSite, writeFiles, zygote } from '../support/site.js'

const INSTALLER = '/usr/lib/debian-installer/images/12/amd64/text/debian-installer/amd64'
const lab = needs(...FIRMWARE, `${INSTALLER}/linux`, '/boot/memtest86+x64.bin')
t.jobs = 2
const MAC = '52:54:00:12:34:56'
const KEY = 'ssh-ed25519 AAAAC3NzaC1lZDI1NTE5 test'
const MEMTEST = /Memtest86\+ v[^]*Status: Testing/
const DOWN = '\x1b[B'

/** The site that `zygote init` makes, with one host whose console is the serial port. */
async function starterBench(t, { host = {}, args = {}, boot = {}, files = {} } = {}) {
  const dir = makeSite(t)
  await zygote(t, ['init', dir])
  const hosts = [{ name: 'bench-1', mac: MAC, ...host, args: { console: 'ttyS0', ...args } }]
  writeFiles(dir, { 'config/zygote.yml': JSON.stringify({ hosts, boot }), ...files })
  t.equal((await zygote(t, ['assets', 'fetch', 'run', 'memtest', '--dir', dir])).code, 0)
  const site = await bench(t, dir)
  return { ...site, queue: (...words) => site.node.zygote('queue', 'add', 'bench-1', ...words) }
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

t.test('BIOS goes through two jobs across a reboot: an inventory, then memtest86+', lab, async (t) => {
  const { node, queue } = await starterBench(t)
  await queue('run')
  await queue('memtest')
  // USB is the one kind of disk that the installer's own archive has drivers for.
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
    storage_controllers: [{ id: '8086:7010', driver: null }],
  })
  t.equal(Math.ceil(run.result.memory.bytes / 2 ** 28), 2, 'most of 512 MB')
})

t.test('on UEFI a script that fails reports its output, and holds the queue', lab, async (t) => {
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

t.test('memtest86+ starts on UEFI', lab, async (t) => {
  const { node, queue } = await starterBench(t)
  await queue('memtest')
  t.ok(await node.qemu('uefi').sees(MEMTEST))
})

t.test('an install that was not queued waits for a yes at the console', lab, async (t) => {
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

  await t.test('yes starts the real installer, which fetches its preseed and obeys it', async (t) => {
    const args = { ssh_key: KEY, confirm_seconds: 600, mirror: 'http://192.0.2.1:7000/assets/mirror' }
    const { node, server } = await starterBench(t, { host, args })
    const machine = node.qemu('bios', { memory: 1024, extra })
    await machine.sees(/Yes, erase/)
    machine.type(`${DOWN}\r`)
    t.ok(await server.waitFor(/Rendered debian\/preseed/, 350_000))
    t.ok(await server.waitFor(/assets\/mirror\/+dists\/\w+\/Release/, 120_000))
  })
})

t.test('a queued install with no login says so on the console, and fails', lab, async (t) => {
  const { node, server, queue } = await starterBench(t)
  await queue('debian-unattended')
  await node.qemu('bios').sees(/nothing was erased\.\s+Nobody could log in[^]*Press a key for the menu/)
  matches(t, await node.json('queue', 'list'), [{ state: 'failed', message: /Set ssh_key or password_hash/ }])
  t.notMatch(server.output, 'Fetched debian/')
})
