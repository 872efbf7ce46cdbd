import { copyFileSync, existsSync } from 'node:fs'
import { join } from 'node:path'
import { ZygoteError } from '../../base/errors.js'
import type { Params } from '../../base/params.js'
import type { SiteLocation } from '../../site/paths.js'

/** One run of `zygote try`. */
export interface TryRun extends SiteLocation {
  readonly cell: string | undefined
  readonly params: Params
  readonly uefi: boolean
  readonly memory: number
  readonly disk: string | undefined
}

export const QEMU = 'qemu-system-x86_64'
export const TAP = 'zygote0'
export const TRY_MAC = '52:54:00:12:34:56'

/** Code and variables, as Debian and Ubuntu, Fedora, Arch and Alpine name them. */
const OVMF = [
  ['/usr/share/OVMF/OVMF_CODE_4M.fd', '/usr/share/OVMF/OVMF_VARS_4M.fd'],
  ['/usr/share/edk2/ovmf/OVMF_CODE.fd', '/usr/share/edk2/ovmf/OVMF_VARS.fd'],
  ['/usr/share/edk2/x64/OVMF_CODE.4m.fd', '/usr/share/edk2/x64/OVMF_VARS.4m.fd'],
  ['/usr/share/OVMF/OVMF_CODE.fd', '/usr/share/OVMF/OVMF_VARS.fd'],
] as const

export function findOvmf(): (typeof OVMF)[number] {
  const found = OVMF.find((files) => files.every((file) => existsSync(file)))
  if (!found)
    throw new ZygoteError(
      '--uefi needs the OVMF firmware, so install the package ovmf (edk2-ovmf on Fedora and Arch).',
    )
  return found
}

/** In QEMU's options a comma is written twice. */
function quoted(path: string): string {
  return path.replaceAll(',', ',,')
}

/** `work` is a folder for the firmware's variables. */
export function qemuArguments({ uefi, memory, disk }: TryRun, work: string): string[] {
  // Emulation, because it needs no access to /dev/kvm, and firmware runs no slower under it.
  const common = [
    ...['-accel', 'tcg', '-cpu', 'max', '-m', String(memory), '-nographic', '-no-reboot'],
    ...['-netdev', `tap,id=net,ifname=${TAP},script=no,downscript=no`],
    ...['-smbios', 'type=1,manufacturer=Zygote,product=Trial,serial=TRY1'],
    ...(disk === undefined ? [] : ['-drive', `if=virtio,format=raw,file=${quoted(disk)}`]),
  ]
  if (!uefi) return [...common, '-boot', 'n,reboot-timeout=0', '-device', `e1000,netdev=net,mac=${TRY_MAC}`]
  const [code, variables] = findOvmf()
  copyFileSync(variables, join(work, 'variables.fd'))
  return [
    ...common,
    // Without a ROM the firmware's own PXE stack boots, as on a real server. Newer builds of it need a source of randomness.
    ...[
      '-M',
      'q35',
      '-device',
      `virtio-net-pci,netdev=net,mac=${TRY_MAC},romfile=,bootindex=1`,
      '-device',
      'virtio-rng-pci',
    ],
    ...[
      '-drive',
      `if=pflash,format=raw,readonly=on,file=${code}`,
      '-drive',
      `if=pflash,format=raw,file=${quoted(join(work, 'variables.fd'))}`,
    ],
  ]
}
