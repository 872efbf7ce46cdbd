import type { Facts } from '../store/records.js'

export type Arch = 'x86' | 'x86_64' | 'arm32' | 'arm64' | 'riscv64'

/** A kind of machine that needs its own loader. */
export type Target = 'bios' | `efi-${Arch}` | 'rpi'

/** IANA's processor architecture types. 9 is EFI byte code there, but RFC 4578 printed it as x86-64. */
export const ARCHITECTURES: ReadonlyMap<number, readonly [Target, 'tftp' | 'http']> = new Map([
  [0, ['bios', 'tftp']],
  [6, ['efi-x86', 'tftp']],
  [7, ['efi-x86_64', 'tftp']],
  [9, ['efi-x86_64', 'tftp']],
  [10, ['efi-arm32', 'tftp']],
  [11, ['efi-arm64', 'tftp']],
  [27, ['efi-riscv64', 'tftp']],
  [15, ['efi-x86', 'http']],
  [16, ['efi-x86_64', 'http']],
  [18, ['efi-arm32', 'http']],
  [19, ['efi-arm64', 'http']],
  [28, ['efi-riscv64', 'http']],
])

const ARCH_ALIASES: Readonly<Record<string, readonly string[]>> = {
  x86: ['i386', 'ia32'],
  x86_64: ['x86-64', 'amd64', 'x64'],
  arm32: ['arm'],
  arm64: ['aarch64'],
}

/** Every way that a rule may name a machine's architecture: `arm64`, `aarch64`, `efi-arm64` or `11`. */
export function architectureSpellings({ arch, platform }: Facts): string[] {
  const target = platform === 'efi' ? `efi-${arch ?? ''}` : (platform ?? '')
  const codes = [...ARCHITECTURES].flatMap(([code, [own]]) => (own === target ? [String(code)] : []))
  return arch === undefined ? [] : [arch, ...(ARCH_ALIASES[arch] ?? []), target, ...codes]
}
