// What the lab test and the benchmark of imaging share: a key, a machine with a disk, and a login.
import { execFileSync } from 'node:child_process'
import { truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { makeSite, until } from './site.js'

export const MAC = '52:54:00:12:34:56'

/** A home folder with a new key in .ssh/id_ed25519. */
export function homeWithKey(t) {
  const home = makeSite(t, { '.ssh/config': '' })
  execFileSync('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', join(home, '.ssh/id_ed25519')])
  return home
}

export function emptyDisk(t) {
  const disk = join(makeSite(t), 'disk.raw')
  writeFileSync(disk, '')
  truncateSync(disk, 8 * 2 ** 30)
  return disk
}

/** Powers on a machine that tries the network first and may restart. The cloud kernel knows only virtio ports. */
export function powerOn(node, firmware, disk, { diskFirst = false, ...options } = {}) {
  const extra = [
    ...['-drive', `if=none,id=d,format=raw,file=${disk},cache=unsafe,discard=unmap`],
    ...['-device', `virtio-blk-pci,drive=d,bootindex=${diskFirst ? 0 : 2}`, '-device', 'virtio-rng-pci'],
  ]
  return node.qemu(firmware, { mac: MAC, reboot: true, virtio: true, extra, ...options })
}

/** Tries until a login by key works, and returns what `command` printed. */
export async function logIn(node, home, address, command, machine) {
  const options = [
    'BatchMode=yes',
    'StrictHostKeyChecking=no',
    'UserKnownHostsFile=/dev/null',
    'ConnectTimeout=10',
  ]
  const args = ['-F', 'none', '-i', join(home, '.ssh/id_ed25519'), ...options.map((option) => `-o${option}`)]
  // sshd starts soon after its host key is made, and trying sooner would take time from the machine.
  await machine.sees(/randomart image/, 400_000)
  let last
  return until(
    () => `a login: ${last?.output}\n${machine.output.slice(-3000)}`,
    async () => {
      last = await node.run('ssh', [...args, `sysadmin@${await address()}`, command])
      return last.code === 0 && last.stdout
    },
    120_000,
  )
}
