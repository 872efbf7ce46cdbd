import { posix } from 'node:path'
import type { Arch, Target } from '../machines/architectures.js'
import type { Settings } from '../site/settings.js'
import type { LoaderState } from '../store/records.js'

/** Where Debian and Ubuntu, then Fedora, Arch and Alpine, keep iPXE; and where the first two keep GRUB and the shim. */
export const DISTRIBUTION_FOLDERS: readonly string[] = [
  '/usr/lib/ipxe',
  '/usr/share/ipxe',
  '/usr/share/ipxe/efi',
  '/boot',
  '/usr/lib/grub',
  '/usr/lib/shim',
]

interface EfiArchitecture {
  /** The machine type in a PE header. */
  readonly machine: number
  /** The folder that its loaders are served from, and have in iPXE's release archive. */
  readonly folder: string
  /** What distributions call it in file and folder names. */
  readonly spellings: readonly string[]
}

export const EFI_ARCHITECTURES: Readonly<Record<Arch, EfiArchitecture>> = {
  x86_64: { machine: 0x8664, folder: '', spellings: ['x86_64', 'amd64'] },
  x86: { machine: 0x014c, folder: 'i386/', spellings: ['i386'] },
  arm64: { machine: 0xaa64, folder: 'arm64/', spellings: ['arm64', 'aarch64'] },
  arm32: { machine: 0x01c2, folder: 'arm32/', spellings: ['arm32'] },
  riscv64: { machine: 0x5064, folder: 'riscv64/', spellings: ['riscv64'] },
}

export const TARGETS: readonly Target[] = [
  'bios',
  'efi-x86_64',
  'efi-x86',
  'efi-arm64',
  'efi-arm32',
  'efi-riscv64',
  'rpi',
]

export function archOf(target: Target | undefined): Arch | undefined {
  return target?.startsWith('efi-') ? (target.slice('efi-'.length) as Arch) : undefined
}

/** What UEFI file names end in, on the processors that have Secure Boot. */
export const EFI_SUFFIXES: Readonly<Partial<Record<Arch, string>>> = { x86_64: 'x64', arm64: 'aa64' }

/** Debian's shim loads the signed GRUB that is beside it. */
const GRUB_CHAIN = 'grub-sb/'

export function isGrubShim(name: string): boolean {
  return name.startsWith(`${GRUB_CHAIN}shim`)
}

/** The other half of Debian's chain. */
export function grubBeside(shim: string): string {
  return shim.replace('/shim', '/grub')
}

/** Whether this is part of iPXE's or Debian's chain for Secure Boot. */
export function isSigned(name: string): boolean {
  return /-sb\/.*\.efi$/.test(name)
}

/** The build of iPXE that uses the firmware's network driver, and so starts seconds sooner. */
export function isSnponly(name: string): boolean {
  return posix.basename(name) === 'snponly.efi'
}

/** The names of the loaders that suit a target, best first. */
export function loaderNames(target: Target, boot: Settings['boot'], state: LoaderState): string[] {
  const override = boot.loaders[target]
  if (override !== undefined) return [override]
  const arch = archOf(target)
  if (!arch) return target === 'bios' ? ['undionly.kpxe', 'ipxe.pxe'] : ['bootcode.bin']
  const builds = (snponly: boolean | undefined): string[] =>
    snponly ? ['snponly', 'ipxe'] : ['ipxe', 'snponly']
  const { folder } = EFI_ARCHITECTURES[arch]
  const ordinary = builds(boot.snponly ?? !state.snponlyFailed).map((build) => `${folder}${build}.efi`)
  const suffix = EFI_SUFFIXES[arch]
  if (suffix === undefined) return ordinary
  // iPXE's shim loads the file that has its own name without "-shim", from the same folder.
  const ipxe = builds(boot.snponly).map((build) => `${arch}-sb/${build}-shim.efi`)
  const grub = `${GRUB_CHAIN}shim${suffix}.efi`
  if (boot.secure_boot === true) return ipxe
  if (boot.secure_boot === 'grub') return [grub]
  return boot.secure_boot === 'auto' && state.secureBoot ? [...ipxe, grub, ...ordinary] : ordinary
}

/** The GRUB that sends a UEFI machine on to its disk. */
export const GRUB_NAMES: Readonly<Partial<Record<Arch, string>>> = {
  x86_64: 'grubnetx64.efi',
  arm64: 'arm64/grubnetaa64.efi',
}

interface Packaged {
  readonly arch?: Arch
  /** Below the distribution's folders. */
  readonly names: readonly string[]
}

/** The loaders that a distribution may have, by the names that we serve them under. */
export const PACKAGED: ReadonlyMap<string, Packaged> = new Map<string, Packaged>([
  ...['undionly.kpxe', 'ipxe.pxe'].map(
    (name) => [name, { names: [name, `x86_64/${name}`, `i386/${name}`] }] as const,
  ),
  ...(Object.entries(EFI_ARCHITECTURES) as [Arch, EfiArchitecture][]).flatMap(
    ([arch, { folder, spellings }]) =>
      ['ipxe', 'snponly'].map((build) => {
        const names = spellings.flatMap((own) => [
          `${own}/${build}.efi`,
          `${own}-efi/${build}.efi`,
          `${build}-${own}.efi`,
          `ipxe-${build}-${own}.efi`,
        ])
        // A name without an architecture is whatever the distribution runs on; its header tells.
        return [`${folder}${build}.efi`, { arch, names: [...names, `${build}.efi`] }] as const
      }),
  ),
  ...(Object.entries(GRUB_NAMES) as [Arch, string][]).map(([arch, name]) => {
    const file = posix.basename(name)
    return [
      name,
      { arch, names: [`${arch}-efi-signed/${file}.signed`, `${arch}-efi/monolithic/${file}`] },
    ] as const
  }),
  ...(Object.entries(EFI_SUFFIXES) as [Arch, string][]).flatMap(([arch, suffix]): [string, Packaged][] => [
    [`${GRUB_CHAIN}shim${suffix}.efi`, { arch, names: [`shim${suffix}.efi.signed`] }],
    [`${GRUB_CHAIN}grub${suffix}.efi`, { arch, names: [`${arch}-efi-signed/grubnet${suffix}.efi.signed`] }],
  ]),
])
