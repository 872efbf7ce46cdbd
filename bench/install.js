// Power-on to a login by key, through an inventory, a wipe and an image. On BIOS, or with FIRMWARE=uefi.
import { execFileSync, execSync } from 'node:child_process'
import { chmodSync, readFileSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { cloudImage } from '../test/support/images.js'
import { emptyDisk, homeWithKey, logIn, MAC, powerOn } from '../test/support/imaging.js'
import { Node } from '../test/support/node.js'
import { makeSite, ROOT, writeFiles, zygote as command } from '../test/support/site.js'
import { addWorker } from '../test/support/worker.js'
import { compare, scoped, seconds, succeed, verdict, zygote } from './measure.js'
import { dnsmasq, nginx, publicFolder } from './peers.js'

const FIRMWARE = process.env.FIRMWARE ?? 'bios'
const ADDRESS = '192.0.2.100'
const URL = 'http://192.0.2.1:7000'
const LEASE = ['--dhcp-range=192.0.2.100,192.0.2.200', `--dhcp-host=${MAC},${ADDRESS}`]
// The live system holds its root in memory.
const MACHINE = { memory: 1024 }

const link = (scope) => new Node(scope).bridge('br0', '192.0.2.1/24')
const login = (node, home, machine) => logIn(node, home, () => ADDRESS, 'hostname', machine)

/** Shell that gives an 8 GiB disk the partition for cloud-init, from a seed on standard input. */
const addSeed = (disk) => `{ sfdisk -q --no-reread --relocate gpt-bak-std ${disk}
  echo 8183MiB,8MiB | sfdisk -q --no-reread --append ${disk}
  dd of=${disk} bs=1M seek=8183 conv=notrunc,fsync status=none; }`

/** A folder with image.raw and seed.img, for the contenders that have no Zygote. */
function plainFiles(scope, key) {
  const port = { type: 'physical', name: 'eth0', mac_address: MAC, subnets: [{ type: 'dhcp' }] }
  const dir = makeSite(scope, {
    'meta-data': 'instance-id: one\nlocal-hostname: bench-1\n',
    'user-data': `#cloud-config\n${JSON.stringify({ users: [{ name: 'sysadmin', ssh_authorized_keys: [key] }] })}\n`,
    'network-config': JSON.stringify({ version: 1, config: [port] }),
  })
  execFileSync('qemu-img', ['convert', cloudImage(), join(dir, 'image.raw')])
  execSync('truncate -s 8M seed.img && mformat -i seed.img -T 16384 -v CIDATA ::', { cwd: dir })
  execSync('mcopy -i seed.img meta-data user-data network-config ::', { cwd: dir })
  return dir
}

const floor = (home, files) => async (scope) => {
  const [node, disk] = [link(scope), emptyDisk(scope)]
  const write = `dd if=image.raw of=${disk} bs=1M conv=notrunc,sparse status=none && ${addSeed(disk)} <seed.img`
  execSync(write, { cwd: files, stdio: 'pipe' })
  await dnsmasq(scope, node, 67, ...LEASE, '--no-ping')
  return seconds(() => login(node, home, powerOn(node, FIRMWARE, disk, { ...MACHINE, diskFirst: true })))
}

const ours =
  (home, site, { args = [], inventory = [] } = {}) =>
  async (scope) => {
    const node = link(scope)
    await zygote(scope, node, site, { name: 'br0', env: { ZYGOTE_STATE: makeSite(scope) } })
    const image = ['image', 'image=debian-cloud', `ssh_key@=${home}/.ssh/id_ed25519.pub`, ...args]
    for (const job of [['inventory', ...inventory], ['wipe'], image])
      await succeed(node.zygote('queue', 'add', 'bench-1', ...job))
    // The conversion is done once for each image, and is no part of a machine's time.
    while (
      !/^end$/m.test(
        await succeed(node.run('curl', ['-fsS', '--noproxy', '*', `${URL}/images/debian-cloud`])),
      )
    );
    const began = Date.now()
    const time = await seconds(() => login(node, home, powerOn(node, FIRMWARE, emptyDisk(scope), MACHINE)))
    if (process.env.VERBOSE)
      for (const { at, message } of await node.json('history', 'bench-1'))
        console.log(
          `    ${((new Date(at) - began) / 1000).toFixed(1).padStart(6)} s  ${message.slice(0, 80)}`,
        )
    return time
  }

const usual = (home, files, live) => async (scope) => {
  const node = link(scope)
  const root = publicFolder(scope, {
    'undionly.kpxe': readFileSync('/usr/lib/ipxe/undionly.kpxe'),
    'boot.ipxe': `#!ipxe
      kernel live/vmlinuz boot=live fetch=${URL}/live/filesystem.squashfs console=ttyS0 quiet norandmaps mitigations=off cryptomgr.notests systemd.mask=serial-getty@ttyS0.service
      initrd live/initrd.img\nboot\n`,
  })
  chmodSync(files, 0o755)
  symlinkSync(live, join(root, 'live'))
  symlinkSync(files, join(root, 'files'))
  await nginx(scope, node, root)
  const chainload = [
    '--dhcp-match=set:ipxe,175',
    '--dhcp-boot=tag:!ipxe,undionly.kpxe',
    `--dhcp-boot=tag:ipxe,${URL}/boot.ipxe`,
  ]
  await dnsmasq(scope, node, 67, ...LEASE, '--enable-tftp', `--tftp-root=${root}`, ...chainload)
  const jobs = [
    '{ dmidecode; lspci; lsblk; } >/dev/null',
    'wipefs -a /dev/vda; blkdiscard -f /dev/vda',
    `curl -fsS ${URL}/files/image.raw | dd of=/dev/vda bs=4M iflag=fullblock oflag=direct status=none
     curl -fsS ${URL}/files/seed.img | ${addSeed('/dev/vda')}`,
  ]
  return seconds(async () => {
    const machine = powerOn(node, 'bios', emptyDisk(scope), MACHINE)
    for (const [index, job] of jobs.entries()) {
      writeFiles(root, { 'job.sh': `${job}\necho JOB ${index} DONE; sleep 0.1\n` })
      await machine.sees(new RegExp(`JOB ${index} DONE`), 300_000)
    }
    writeFiles(root, { 'boot.ipxe': '#!ipxe\nsanboot --no-describe --drive 0x80\n' })
    await login(node, home, machine)
  })
}

export default function () {
  return scoped(async (scope) => {
    const [home, site] = [homeWithKey(scope), makeSite(scope)]
    const files = plainFiles(scope, readFileSync(join(home, '.ssh/id_ed25519.pub'), 'utf8').trim())
    addWorker(site)
    for (const args of [
      ['init', '.'],
      ['media', 'add', cloudImage(), '--name', 'debian-cloud'],
    ])
      await succeed(command(scope, args, { cwd: site }))
    writeFiles(site, { 'config/hosts.csv': `name,mac,ip\nbench-1,${MAC},${ADDRESS}\n` })
    const live = () =>
      execFileSync(join(ROOT, 'bench/build-live-system'), { stdio: ['ignore', 'pipe', 'inherit'] })
        .toString()
        .trim()
    const times = await compare(`Power-on to login, ${FIRMWARE.toUpperCase()}`, 's', {
      'The image already on the disk': floor(home, files),
      Zygote: ours(home, site),
      'Zygote with after=kexec': ours(home, site, { args: ['after=kexec'] }),
      'Zygote with lldp_seconds=0': ours(home, site, { inventory: ['lldp_seconds=0'] }),
      // On UEFI, Debian 12's iPXE cannot go on to the disk, so the usual way never gets to a login.
      ...(FIRMWARE === 'bios' && { 'dnsmasq, nginx and a live system': usual(home, files, live()) }),
    })
    const [least, peer] = [times['The image already on the disk'], times['dnsmasq, nginx and a live system']]
    verdict('times the floor', times.Zygote / least, { most: 1.6 })
    verdict('times the floor, with kexec', times['Zygote with after=kexec'] / least, { most: 1.6 })
    if (peer) verdict('times faster than the usual way', peer / times.Zygote)
  })
}
