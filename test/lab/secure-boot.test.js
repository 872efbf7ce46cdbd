// OVMF with Secure Boot on and Microsoft's keys, and a starter site with no setting that names Secure Boot.
import { execFileSync } from 'node:child_process'
import { readFileSync, truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { EmbeddedStore } from '../../dist/store/embedded/embedded.js'
import { bench, FIRMWARE, needs, SECURE_OVMF } from '../support/lab.js'
import { matches } from '../support/match.js'
import { makeSite, writeFiles, zygote } from '../support/site.js'
import { addWorker } from '../support/worker.js'

const SHIM = '/usr/lib/shim/shimx64.efi.signed'
const DISK_GRUB = '/usr/lib/grub/x86_64-efi-signed/grubx64.efi.signed'
const lab = needs(...FIRMWARE, SECURE_OVMF.code, SHIM, DISK_GRUB, 'mformat', 'sfdisk')
t.jobs = 2

const UUID = '4c4c4544-0051-3410-8051-b5c04f375931'
// Dell's board serials have slashes, and GRUB would drop one of a pair.
const BOARD = '/7XYZ123//CN70163/'
const SMBIOS = ['-uuid', UUID, '-smbios', `type=2,serial=${BOARD},product=0 "K" $x`]

async function starterSite(t, files = {}) {
  const dir = makeSite(t)
  await zygote(t, ['init', dir])
  writeFiles(dir, files)
  return dir
}

/** A disk with Debian's signed loaders, as an install leaves them. */
function installedDisk(t) {
  const folder = makeSite(t, {
    'EFI/debian/shimx64.efi': readFileSync(SHIM),
    'EFI/debian/grubx64.efi': readFileSync(DISK_GRUB),
    'EFI/debian/grub.cfg': 'echo "ON THE DISK, lockdown=$lockdown."\nhalt\n',
  })
  const disk = join(folder, 'disk.img')
  writeFileSync(disk, '')
  truncateSync(disk, 64 * 2 ** 20)
  execFileSync('sfdisk', ['-q', disk], { input: 'label: gpt\nstart=2048, size=60MiB, type=U\n' })
  execFileSync('mformat', ['-i', `${disk}@@1M`, '-T', String(60 * 2048), '::'])
  execFileSync('mcopy', ['-s', '-i', `${disk}@@1M`, join(folder, 'EFI'), '::'])
  return ['-drive', `if=none,id=d,format=raw,file=${disk}`, '-device', 'virtio-blk-pci,drive=d,bootindex=2']
}

t.test('the second try takes a job queued by serial, and the third boots the disk', { ...lab }, async (t) => {
  const dir = await starterSite(t)
  addWorker(dir)
  const { node } = await bench(t, dir)
  await node.zygote(
    'queue',
    'add',
    'AB12',
    'inventory',
    'lldp_seconds=0',
    'console=ttyS0',
    'kernel_args=norandmaps',
  )
  const refused = node.qemu('uefi-secure', { extra: SMBIOS })
  await refused.sees(/Access Denied/)
  await refused.stop('SIGKILL')

  const machine = node.qemu('uefi-secure', { extra: [...SMBIOS, ...installedDisk(t)], reboot: true })
  t.equal((await machine.sees(/ON THE DISK, lockdown=(.*)\./, 350_000))[1], 'y')
  const [job] = await node.json('queue', 'list', '--all')
  matches(t, job, { state: 'done', result: { firmware: { type: 'efi', secure_boot: true } } })
  matches(t, await (await EmbeddedStore.inMemory(join(dir, 'state'))).machines(), [
    { facts: { serial: 'AB12', uuid: UUID, board_serial: BOARD, board_product: '0 "K" $x', arch: 'x86_64' } },
  ])
  const events = (await node.json('history', 'AB12')).map(({ data }) => data)
  t.strictSame(
    events.filter(({ type, loader }) => type === 'transfer' && loader).map(({ file }) => file),
    [
      'snponly.efi',
      'grub-sb/shimx64.efi',
      'grub-sb/grubx64.efi',
      'grub-sb/shimx64.efi',
      'grub-sb/grubx64.efi',
    ],
  )
  t.strictSame(
    events.filter(({ type }) => ['note', 'error', 'tftp-failed'].includes(type)),
    [],
    'no file that was merely probed for counts as refused',
  )
})

t.test("an unsigned kernel fails its job, and the menu starts Debian's installer", { ...lab }, async (t) => {
  const dir = await starterSite(t, {
    'config/zygote.yml': `boot: { secure_boot: grub }
rules: [{ match: { serial: AB12 }, args: { console: ttyS0, kernel_args: norandmaps } }]`,
  })
  for (const cell of ['memtest', 'debian']) await zygote(t, ['assets', 'fetch', cell, '--dir', dir])
  const { node } = await bench(t, dir)
  await node.zygote('queue', 'add', 'AB12', 'memtest')
  const machine = node.qemu('uefi-secure', { memory: 1024 })
  await machine.sees(/Zygote: GRUB could not start its kernel/)
  matches(t, await node.json('queue', 'list'), [{ state: 'failed', message: /only a kernel that Debian/ }])

  await machine.sees(/Debian 12: Interactive installer/)
  machine.type('i')
  t.ok(await machine.sees(/Select a language/, 300_000), 'on the console that the rule names')
})
