// ISOs that are only dropped into media/ of a running site with no cells, booted by real firmware.
import { execFileSync } from 'node:child_process'
import { copyFileSync } from 'node:fs'
import { basename, join } from 'node:path'
import t from 'tap'
import { bench, FIRMWARE, needs } from '../support/lab.js'
import { ROOT } from '../support/site.js'

const [MEMTEST, IPXE] = ['/usr/lib/memtest86+/memtest86+x64.iso', '/usr/lib/ipxe/ipxe.iso']
const lab = needs(...FIRMWARE, 'mmdebstrap', 'mksquashfs', 'xorriso', MEMTEST, IPXE)
const MAC = '52:54:00:12:34:56'
const QUICK = 'kernel_args=quiet norandmaps mitigations=off cryptomgr.notests'
t.setTimeout(1_200_000)
t.jobs = 2

let built
t.before(() => {
  if (!lab.skip) built = execFileSync(join(ROOT, 'test/support/build-live-isos'), { encoding: 'utf8' }).trim()
})

async function boot(t, firmware, iso, ...args) {
  const { dir, node } = await bench(t, { 'media/.keep': '' })
  copyFileSync(iso, join(dir, 'media', basename(iso)))
  const { code, output } = await node.zygote('queue', 'add', MAC, basename(iso, '.iso'), ...args)
  t.equal(code, 0, output)
  // The cloud kernel knows only virtio ports.
  return node.qemu(firmware, { mac: MAC, memory: 768, virtio: true, extra: ['-device', 'virtio-rng-pci'] })
}

for (const firmware of ['uefi', 'bios']) {
  // tap keeps a test's output in its options, so tests that run together cannot share them.
  for (const family of ['debian', 'dracut']) {
    t.test(`${firmware}: a ${family} live ISO boots to a running system`, { ...lab }, async (t) => {
      const machine = await boot(t, firmware, join(built, `${family}-live.iso`), 'console=ttyS0', QUICK)
      const [, root, by] = await machine.sees(/Live system is up on (\w+), by (\w+)\./, 360_000)
      t.strictSame([root, by], ['overlay', firmware])
    })
  }
}

for (const firmware of ['uefi', 'bios']) {
  t.test(`${firmware}: the ipxe package's ISO starts by its own loader`, { ...lab }, async (t) => {
    const machine = await boot(t, firmware, IPXE)
    t.ok(await machine.sees(/Booting from SAN device[^]*iPXE initialising devices/))
  })

  t.test(`${firmware}: the memtest86+ package's ISO starts`, { ...lab }, async (t) => {
    const machine = await boot(t, firmware, MEMTEST, 'console=ttyS0')
    const [seen] = await machine.sees(/Memtest86\+ v[^]*Status: Testing|^[^]*Press a key for the menu/)
    t.match(seen, /Status: Testing$/)
  })
}
