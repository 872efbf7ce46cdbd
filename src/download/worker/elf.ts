// As much of 64-bit, little-endian ELF as says what a program or a kernel module needs.

const DT_NEEDED = 1n

function stringAt(table: Buffer, at: number): string {
  return table.toString('latin1', at, table.indexOf(0, at))
}

/** Empty if there is no such section, or if this is not ELF. */
function section(elf: Buffer, name: string): Buffer {
  if (elf.toString('latin1', 0, 4) !== '\x7fELF') return Buffer.alloc(0)
  const header = (index: number): number => Number(elf.readBigUInt64LE(0x28)) + index * 64
  const body = (index: number): Buffer => {
    const start = Number(elf.readBigUInt64LE(header(index) + 0x18))
    return elf.subarray(start, start + Number(elf.readBigUInt64LE(header(index) + 0x20)))
  }
  const names = body(elf.readUInt16LE(0x3e))
  for (let index = 0; index < elf.readUInt16LE(0x3c); index++)
    if (stringAt(names, elf.readUInt32LE(header(index))) === name) return body(index)
  return Buffer.alloc(0)
}

export function neededLibraries(elf: Buffer): string[] {
  const [dynamic, strings] = [section(elf, '.dynamic'), section(elf, '.dynstr')]
  const names: string[] = []
  for (let at = 0; at < dynamic.length; at += 16)
    if (dynamic.readBigUInt64LE(at) === DT_NEEDED) names.push(stringAt(strings, dynamic.readUInt32LE(at + 8)))
  return names
}

/** The values of one key of a kernel module, as `modinfo -F` prints them. */
export function moduleInfo(elf: Buffer, key: 'alias' | 'depends' | 'firmware'): string[] {
  const lines = section(elf, '.modinfo').toString('latin1').split('\0')
  return lines.filter((line) => line.startsWith(`${key}=`)).map((line) => line.slice(key.length + 1))
}
