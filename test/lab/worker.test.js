import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { bench, FIRMWARE, needs } from '../support/lab.js'
import { matches } from '../support/match.js'
import { makeSite, writeFiles, zygote } from '../support/site.js'
import { addWorker } from '../support/worker.js'

const DISKS = ['ide-hd', 'scsi-hd,bus=sas.0', 'nvme,serial=N1', 'virtio-blk-pci', 'usb-storage']
const LLDP = `import socket, time
s = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
while True:
  for _, name in socket.if_nameindex():
    if name[0] == 't': s.sendto(bytes.fromhex('0180c200000e02000000000188cc020704020000000001') + b'\\4\\5\\5swp7\\6\\2\\0x\\n\\5leaf1\\0\\0', (name, 0))
  time.sleep(1)`

const PARTITION = `#!/bin/sh
set -e
for block in /sys/block/*; do
  case $(readlink -f "$block") in */usb* | */virtual/* | */sr[0-9]*) continue ;; esac
  echo , | sfdisk --quiet "/dev/\${block##*/}"
done
`
const OLD_DATA = Buffer.alloc(16, 7)

t.test('one UEFI boot runs job after job', needs(...FIRMWARE, 'gpgv', 'python3'), async (t) => {
  const dir = makeSite(t)
  await zygote(t, ['init', dir])
  const hosts = [
    { name: 'bench-1', mac: '52:54:00:12:34:56', args: { console: 'ttyS0', kernel_args: 'norandmaps' } },
  ]
  writeFiles(dir, { 'config/zygote.yml': JSON.stringify({ hosts }), 'cells/own/partition.njk': PARTITION })
  addWorker(dir)
  const { node } = await bench(t, dir)
  const extra = ['-device', 'qemu-xhci', '-device', 'megasas-gen2,id=sas']
  const paths = DISKS.map((device, at) => {
    const path = join(dir, `disk${at}`)
    writeFileSync(path, Buffer.alloc(2 ** 22, OLD_DATA))
    extra.push('-drive', `if=none,id=d${at},format=raw,file=${path}`, '-device', `${device},drive=d${at}`)
    return path
  })
  for (const job of [
    'inventory',
    'burn-in seconds=2',
    'wipe disk=all method=overwrite',
    'run script=own/partition',
    'wipe disk=/dev/disk/by-id/nvme-QEMU_NVMe_Ctrl_N1',
    'wipe',
  ])
    await node.zygote('queue', 'add', 'bench-1', ...job.split(' '))
  const machine = node.qemu('uefi', { extra })
  node.start('python3', ['-c', LLDP])
  await machine.sees(/reboot: /, 380_000)
  const { output } = await machine.done

  const jobs = await node.json('queue', 'list', '--all')
  const states = jobs.map(({ state }) => state)
  if (!t.strictSame(states, ['done', 'done', 'done', 'done', 'done', 'failed'])) return t.comment(output)
  const [inventory, burn, overwrite, , quick, unsure] = jobs
  matches(t, inventory.result.nics, [
    { lldp: { chassis: '02:00:00:00:00:01', port: 'swp7', system: 'leaf1' } },
  ])
  matches(t, inventory.result.memory.modules, [{ size: '512 MB' }])
  t.equal(inventory.result.disks.length, DISKS.length)
  t.equal(inventory.result.disks.find(({ name }) => name === 'nvme0n1').smart, 'passed')
  t.equal(burn.result.disks_read.length, DISKS.length)
  t.equal(overwrite.result.method, 'overwrite')
  matches(t, quick.result, { method: 'quick', disks: [{ name: 'nvme0n1' }] })
  t.match(unsure.message, /^Nothing was erased\. Set disk to say what to wipe\./)

  const disks = paths.map((path) => readFileSync(path))
  t.strictSame(
    disks.map((disk) => disk.includes(OLD_DATA)),
    [false, false, false, false, true],
    'all but USB were overwritten',
  )
  t.strictSame(
    disks.map((disk) => disk.readUInt16BE(510) === 0x55aa),
    [true, true, false, true, false],
    'of the new partition tables, only that of the named disk is gone',
  )
})
