// With the defaults, and the iPXE and GRUB that Debian 12 has.
import { execFileSync } from 'node:child_process'
import { mkdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import t from 'tap'
import { grubWithScript } from '../../dist/boot/grub-image.js'
import { bench, FIRMWARE, needs } from '../support/lab.js'
import { makeSite, until } from '../support/site.js'

const GRUB = '/usr/lib/grub/x86_64-efi-signed/grubnetx64.efi.signed'
const lab = needs(...FIRMWARE, GRUB, 'mformat', 'sfdisk')

t.jobs = 2
const SITE = { 'config/cells.yml': 'index: { timeout: 1 }', 'cells/local/boot.njk': '#!ipxe\nexit 0\n' }

/** A disk whose system partition has these loaders. Each says its own path and what it was started from. */
function diskWith(t, paths, index) {
  const folder = makeSite(t)
  const disk = join(folder, 'disk.img')
  writeFileSync(disk, '')
  truncateSync(disk, 64 * 2 ** 20)
  execFileSync('sfdisk', ['-q', disk], { input: 'label: gpt\nstart=2048, size=60MiB, type=U\n' })
  execFileSync('mformat', ['-i', `${disk}@@1M`, '-T', String(60 * 2048), '::'])
  for (const path of paths) {
    mkdirSync(dirname(join(folder, path)), { recursive: true })
    writeFileSync(
      join(folder, path),
      grubWithScript(readFileSync(GRUB), `echo "STARTED ${path} FROM $cmdpath."\nhalt\n`, GRUB),
    )
  }
  if (paths[0]) execFileSync('mcopy', ['-s', '-i', `${disk}@@1M`, join(folder, paths[0].split('/')[0]), '::'])
  return [
    '-drive',
    `if=none,id=d${index},format=raw,file=${disk}`,
    '-device',
    `virtio-blk-pci,drive=d${index},bootindex=${index}`,
  ]
}

t.test(
  "UEFI goes from the menu's timeout to a distribution's own folder, on the second disk",
  { ...lab },
  async (t) => {
    const { node, server } = await bench(t, SITE)
    const extra = [
      ...diskWith(t, [], 2),
      ...diskWith(t, ['efi/boot/bootx64.efi', 'efi/Some OS/grubx64.efi'], 3),
    ]
    const [, path, from] = await node.qemu('uefi', { extra }).sees(/STARTED (.*) FROM (.*)\./)
    t.equal(path, 'efi/Some OS/grubx64.efi', 'and not to the fallback, which would change the boot order')
    t.match(from, /^\(hd1,gpt1\)/, 'the loader knows its own disk')
    t.equal(
      server.output.match(/Fetched the entry script/g).length,
      1,
      'the firmware did not try the network again',
    )
  },
)

t.test('UEFI goes from the local cell to \\EFI\\BOOT', { ...lab }, async (t) => {
  const { node } = await bench(t, SITE)
  await node.zygote('queue', 'add', 'ab12', 'local')
  const machine = node.qemu('uefi', { extra: diskWith(t, ['EFI/BOOT/BOOTX64.EFI'], 2) })
  t.equal((await machine.sees(/STARTED (.*) FROM/))[1], 'EFI/BOOT/BOOTX64.EFI')
})

for (const firmware of ['uefi', 'bios'])
  t.test(`a machine with nothing to boot says so, on ${firmware}`, { ...lab }, async (t) => {
    const { node } = await bench(t, SITE)
    t.ok(
      await node
        .qemu(firmware, { extra: firmware === 'uefi' ? diskWith(t, [], 2) : [] })
        .sees(/has nothing to boot on its disks/),
    )
    t.ok(
      await until('the event', async () =>
        (await node.json('history', 'ab12')).some(({ data }) => data.type === 'no-local-disk'),
      ),
    )
  })
