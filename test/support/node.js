// Machines in network namespaces of their own, with real firmware on them. `t` is anything with a `teardown`.
import { execFileSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { copyFileSync } from 'node:fs'
import { join } from 'node:path'
import { BIN, makeSite, start } from './site.js'

process.env.PATH += ':/usr/sbin:/sbin'

export const OVMF = { code: '/usr/share/OVMF/OVMF_CODE_4M.fd', variables: '/usr/share/OVMF/OVMF_VARS_4M.fd' }

export const ARM64_FIRMWARE = '/usr/share/qemu-efi-aarch64/QEMU_EFI.fd'

/** With Secure Boot on, and Microsoft's keys. */
export const SECURE_OVMF = {
  code: '/usr/share/OVMF/OVMF_CODE_4M.ms.fd',
  variables: '/usr/share/OVMF/OVMF_VARS_4M.ms.fd',
}

/** SeaBIOS moves the cursor in the middle of words, so a console is read without its escape sequences. */
// eslint-disable-next-line no-control-regex
export const withoutEscapes = (text) => text.replace(/\x1b(\[[\d;?=]*[A-Za-z]|c)|\r/g, '')

/** A machine of the test's own: a network namespace. */
export class Node {
  constructor(t) {
    this.t = t
    this.name = `zygote-${randomBytes(4).toString('hex')}`
    execFileSync('ip', ['netns', 'add', this.name])
    t.teardown(() => execFileSync('ip', ['netns', 'delete', this.name]))
    this.ip('link set lo up')
  }

  ip(...commands) {
    return commands
      .map((command) => execFileSync('ip', ['-n', this.name, ...command.split(' ')], { encoding: 'utf8' }))
      .join('')
  }

  start(command, args = [], options = undefined) {
    return start(this.t, 'ip', ['netns', 'exec', this.name, command, ...args], options)
  }

  run(command, args, options) {
    return this.start(command, args, options).done
  }

  zygote(...args) {
    return this.run(process.execPath, [BIN, ...args])
  }

  /** In the foreground, with no configuration file, DNS or lease file. */
  dnsmasq(...args) {
    return this.start('dnsmasq', ['-d', '-C', '/dev/null', '--port=0', '--leasefile-ro', ...args])
  }

  async json(...args) {
    return JSON.parse((await this.zygote(...args, '--json')).stdout)
  }

  /** Runs `zygote serve`, and resolves once it has printed its summary. */
  async serve(dir, args = [], options = undefined) {
    const server = this.start(process.execPath, [BIN, 'serve', '--dir', dir, ...args], options)
    await server.waitFor(/^ {2}Logs /m)
    return server
  }

  bridge(name = 'br0', address = undefined) {
    this.ip(
      `link add ${name} type bridge forward_delay 0`,
      ...(address ? [`address add ${address} dev ${name}`] : []),
      `link set ${name} up`,
    )
    return this
  }

  /** Joins another node to one of this node's bridges, as its `name`. */
  plug(other, { bridge = 'br0', name = 'eth0', mac, address } = {}) {
    const port = `p${randomBytes(4).toString('hex')}`
    this.ip(
      `link add ${port} type veth peer name ${name} netns ${other.name}`,
      `link set ${port} master ${bridge} up`,
    )
    if (mac) other.ip(`link set ${name} address ${mac}`)
    if (address) other.ip(`address add ${address} dev ${name}`)
    other.ip(`link set ${name} up`)
    // The kernel notices the carrier in its own time, and until then the bridge drops frames.
    for (
      let tries = 0;
      tries < 2000 && !/state forwarding/.test(this.ip(`-d link show dev ${port}`));
      tries++
    );
    return other
  }

  /** Powers on a machine on one of this node's bridges. `firmware` is bios, uefi, uefi-http, uefi-secure or uefi-arm64. */
  qemu(
    firmware,
    {
      bridge = 'br0',
      mac = '52:54:00:12:34:56',
      serial = 'AB12',
      memory = 512,
      reboot = false,
      virtio = false,
      extra = [],
    } = {},
  ) {
    const tap = `t${randomBytes(4).toString('hex')}`
    this.ip(`tuntap add dev ${tap} mode tap`, `link set ${tap} master ${bridge} up`)
    const args = [
      '-accel',
      'tcg',
      '-m',
      String(memory),
      '-nographic',
      ...(reboot ? [] : ['-no-reboot']),
      ...extra,
    ]
    args.push(
      '-netdev',
      `tap,id=n,ifname=${tap},script=no,downscript=no`,
      '-smbios',
      `type=1,manufacturer=Dell Inc.,serial=${serial}`,
    )
    if (firmware === 'bios') {
      const port = virtio ? 'virtio-net-pci,bootindex=1' : 'e1000'
      args.push('-boot', 'n', '-device', `${port},netdev=n,mac=${mac}`)
    } else if (firmware === 'uefi-arm64') {
      args.push('-M', 'virt', '-cpu', 'cortex-a57', '-bios', ARM64_FIRMWARE)
      args.push(
        '-device',
        `virtio-net-pci,netdev=n,mac=${mac},romfile=,bootindex=1`,
        '-device',
        'virtio-rng-pci',
      )
    } else {
      const variables = join(makeSite(this.t), 'variables.fd')
      const isSecure = firmware === 'uefi-secure'
      const ovmf = isSecure ? SECURE_OVMF : OVMF
      copyFileSync(ovmf.variables, variables)
      if (isSecure) args.push('-global', 'driver=cfi.pflash01,property=secure,value=on')
      args.push(
        '-M',
        isSecure ? 'q35,smm=on' : 'q35',
        '-device',
        `virtio-net-pci,netdev=n,mac=${mac},romfile=,bootindex=1`,
      )
      args.push(
        '-drive',
        `if=pflash,format=raw,readonly=on,file=${ovmf.code}`,
        '-drive',
        `if=pflash,format=raw,file=${variables}`,
      )
    }
    if (firmware === 'uefi-http') {
      for (const version of ['IPv4', 'IPv6'])
        args.push('-fw_cfg', `name=opt/org.tianocore/${version}PXESupport,string=n`)
    }
    const machine = this.start(
      firmware === 'uefi-arm64' ? 'qemu-system-aarch64' : 'qemu-system-x86_64',
      args,
      { clean: withoutEscapes },
    )
    return Object.assign(machine, {
      type: (keys) => machine.child.stdin.write(keys),
      sees: (pattern, ms = 180_000) => machine.waitFor(pattern, ms),
    })
  }
}

/** The usual bench: Zygote as the only server, at 192.0.2.1 on a bridge. */
export async function bench(t, files = {}, { args = ['--mode', 'full'], env } = {}) {
  const dir = typeof files === 'string' ? files : makeSite(t, files)
  const node = new Node(t).bridge()
  const server = await node.serve(dir, ['--interface', 'br0', '--address', '192.0.2.1/24', ...args], { env })
  return { dir, node, server }
}
