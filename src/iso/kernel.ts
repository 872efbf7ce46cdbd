// What the first bytes of a kernel or an EFI program say of it.

export type IsoArch = 'x86' | 'x86_64' | 'arm64' | 'riscv64'

const PE_MACHINES: Readonly<Record<number, IsoArch>> = {
  0x14c: 'x86',
  0x8664: 'x86_64',
  0xaa64: 'arm64',
  0x5064: 'riscv64',
}

/** The x86 boot protocol's header. */
function isBzImage(head: Buffer): boolean {
  return head.length >= 0x238 && head.toString('latin1', 0x202, 0x206) === 'HdrS'
}

export function architectureOf(head: Buffer): IsoArch | undefined {
  if (isBzImage(head) && head.readUInt16LE(0x206) >= 0x20c)
    return head.readUInt8(0x236) & 1 ? 'x86_64' : 'x86'
  if (head.toString('latin1', 56, 60) === 'ARMd') return 'arm64'
  if (head.length < 64 || head.toString('latin1', 0, 2) !== 'MZ') return undefined
  const header = head.readUInt32LE(60)
  const isProgram = header + 6 <= head.length && head.toString('latin1', header, header + 4) === 'PE\0\0'
  return isProgram ? PE_MACHINES[head.readUInt16LE(header + 4)] : undefined
}

/** As `uname -r` prints it. Only x86 kernels say. */
export function releaseOf(head: Buffer): string | undefined {
  if (!isBzImage(head)) return undefined
  const at = 0x200 + head.readUInt16LE(0x20e)
  return /^\d[\w.+-]+/.exec(head.toString('latin1', at, at + 64))?.[0]
}
