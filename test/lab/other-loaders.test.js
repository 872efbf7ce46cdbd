// Real GRUB and PXELINUX as a site's own loader, and real U-Boot.
import { execFileSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import t from 'tap'
import { bench, FIRMWARE, needs, withoutEscapes } from '../support/lab.js'
import { makeSite } from '../support/site.js'

const MAC = '52:54:00:12:34:56'
const SYSLINUX = '/usr/lib/syslinux/modules/bios'
const PXELINUX = '/usr/lib/PXELINUX/lpxelinux.0'
const GRUB = '/usr/lib/grub/x86_64-efi/http.mod'
const U_BOOT = '/usr/lib/u-boot/qemu_arm64/u-boot.bin'
/** A kernel in Linux's format that says at once that it runs. */
const KERNEL = '/usr/lib/ipxe/ipxe.lkrn'

const hostWith = (loader) => ({
  'config/zygote.yml': `hosts: [{ name: n1, mac: "${MAC}", loader: ${loader} }]`,
})

async function history(node) {
  return (await node.zygote('history', 'n1')).stdout
}

t.test(
  'PXELINUX, from an iPXE in ROM, starts a kernel by HTTP',
  needs(...FIRMWARE, PXELINUX, SYSLINUX, KERNEL),
  async (t) => {
    const { node } = await bench(t, {
      ...hostWith('bios/lpxelinux.0'),
      'assets/bios/lpxelinux.0': readFileSync(PXELINUX),
      'assets/bios/ldlinux.c32': readFileSync(`${SYSLINUX}/ldlinux.c32`),
      'assets/bios/pxelinux.cfg/default':
        'DEFAULT own\nLABEL own\nLINUX http://192.0.2.1:7000//assets//os//kernel\nAPPEND echo KERNEL RUNS && prompt\n',
      'assets/os/kernel': readFileSync(KERNEL),
    })
    await node.qemu('bios', { mac: MAC }).sees(/KERNEL RUNS/, 60_000)
    const told = await history(node)
    t.match(
      told,
      /Fetched bios\/lpxelinux.0[^]*Fetched bios\/pxelinux.cfg\/default[^]*Fetched os\/kernel by HTTP/,
    )
    t.notMatch(told, /Refused/)
  },
)

t.test(
  'GRUB reads its configuration by TFTP, and a cell and a kernel by HTTP',
  needs(...FIRMWARE, 'grub-mkimage', GRUB, KERNEL),
  async (t) => {
    // Debian 12's ready-made GRUB has no HTTP.
    const built = join(makeSite(t), 'grub.efi')
    execFileSync('grub-mkimage', [
      '-o',
      built,
      ...'-O x86_64-efi -p /grub normal efinet tftp http linux echo configfile'.split(' '),
    ])
    const { node } = await bench(t, {
      ...hostWith('own/grubx64.efi'),
      'assets/own/grubx64.efi': readFileSync(built),
      'assets/grub/grub.cfg': 'source (http,192.0.2.1:7000)/cell//own//grub.cfg\n',
      'cells/own/grub.cfg.njk':
        'linux (http,192.0.2.1:7000)/assets//os//kernel\necho LOADED $? BY {{ params.ip }}.\n',
      'assets/os/kernel': readFileSync(KERNEL),
    })
    const [, status] = await node.qemu('uefi', { mac: MAC }).sees(/LOADED (\d+) BY 192.0.2.100\./, 60_000)
    t.equal(status, '0')
    t.match(
      await history(node),
      /Fetched own\/grubx64.efi[^]*Fetched grub\/grub.cfg[^]*Fetched os\/kernel by HTTP/,
    )
  },
)

t.test(
  'U-Boot gets its file by DHCP, and its configuration by `pxe get`',
  needs('qemu-system-aarch64', U_BOOT),
  async (t) => {
    const image = randomBytes(200_000)
    const crc32 = gzipSync(image).subarray(-8).readUInt32LE()
    const { node, server } = await bench(t, {
      ...hostWith('board/image'),
      'assets/board/image': image,
      'assets/board/pxelinux.cfg/default': 'default own\n',
    })
    node.ip('tuntap add dev tap0 mode tap', 'link set tap0 master br0 up')
    const args = `-M virt -cpu cortex-a57 -nographic -bios ${U_BOOT} -netdev tap,id=n,ifname=tap0,script=no,downscript=no -device virtio-net-device,netdev=n,mac=${MAC}`
    const board = node.start('qemu-system-aarch64', args.split(' '), { clean: withoutEscapes })
    // Typed ahead, because a busy machine could miss the two seconds in which a key stops U-Boot's own boot.
    board.child.stdin.write(' '.repeat(64))
    await board.waitFor(/=> /)
    // U-Boot gives up on DHCP after half a minute, and a board's boot script then asks again.
    board.child.stdin.write(
      'dhcp $kernel_addr_r || dhcp $kernel_addr_r; crc32 $kernel_addr_r $filesize; pxe get\n',
    )
    await board.waitFor(/==> [^]*Config file '.*' found/, 120_000).catch((error) => {
      throw new Error(`${error.message}\n${server.output}`)
    })
    t.equal(/==> (\w+)/.exec(board.output)[1], crc32.toString(16).padStart(8, '0'))
    const told = await history(node)
    t.match(told, /with board\/image, to U-Boot[^]*Fetched board\/pxelinux.cfg\/default/)
    t.notMatch(told, /Refused/)
  },
)
