import CRC32 from 'crc-32'
import { CUT_SHORT, ImageFault, isZero, MIB, type Disk } from './disk.js'
import type { Layout } from './manifest.js'

interface Partition {
  readonly start: number
  readonly end: number
  readonly isEsp: boolean
}

/** C12A7328-F81F-11D2-BA4B-00A0C93EC93B, as it is stored. */
const ESP_GUID = '28732ac11ff8d211ba4b00a0c93ec93b'
const NOT_A_DISK =
  'has no partition table, so it is not the image of a whole disk. If it is still being copied, wait for that.'

/** What a machine must know of an image before it touches its disk. */
export function readLayout(disk: Disk): Layout {
  if (disk.size < 8192) throw new ImageFault(NOT_A_DISK)
  const start = disk.read(0, 8192)
  if (start.readUInt16BE(510) !== 0x55aa) throw new ImageFault(NOT_A_DISK)
  const entries = [0, 1, 2, 3].map((index) => start.subarray(446 + 16 * index, 462 + 16 * index))
  const isGpt = entries.some((entry) => entry[4] === 0xee)
  const sector = isGpt && start.toString('latin1', 4096, 4104) === 'EFI PART' ? 4096 : 512
  const partitions = isGpt ? gptPartitions(disk, sector) : mbrPartitions(entries)
  if (partitions.length === 0) throw new ImageFault(NOT_A_DISK)
  if (disk.size % sector !== 0 || partitions.some(({ end }) => end > disk.size))
    throw new ImageFault(CUT_SHORT)
  const bios = !isZero(start.subarray(0, 440))
  const uefi = partitions.some((partition) => partition.isEsp && hasLoader(disk, partition))
  return {
    size: disk.size,
    sector,
    table: isGpt ? 'gpt' : 'dos',
    partitions: partitions.length,
    firmware: [...(bios ? ['bios' as const] : []), ...(uefi ? ['uefi' as const] : [])],
  }
}

function mbrPartitions(entries: readonly Buffer[]): Partition[] {
  // A bare FAT file system has the same signature, and code where the table would be.
  if (entries.some((entry) => entry[0] !== 0 && entry[0] !== 0x80)) return []
  return entries
    .filter((entry) => entry[4] !== 0 && entry.readUInt32LE(8) > 0)
    .map((entry) => ({
      start: entry.readUInt32LE(8) * 512,
      end: (entry.readUInt32LE(8) + entry.readUInt32LE(12)) * 512,
      isEsp: entry[4] === 0xef,
    }))
}

function gptPartitions(disk: Disk, sector: number): Partition[] {
  const damaged = new ImageFault('is damaged: its partition table fails its checksum.')
  const header = disk.read(sector, sector)
  const bytesAt = (from: Buffer, offset: number): number => Number(from.readBigUInt64LE(offset)) * sector
  const sum = header.readInt32LE(16)
  if (CRC32.buf(header.fill(0, 16, 20).subarray(0, header.readUInt32LE(12))) !== sum || sum === 0)
    throw damaged
  // A copy that reserves its whole length first has no backup header until it ends.
  const backup = bytesAt(header, 32)
  if (backup + sector > disk.size || disk.read(backup, 8).toString('latin1') !== 'EFI PART')
    throw new ImageFault(CUT_SHORT)
  const [count, each] = [header.readUInt32LE(80), header.readUInt32LE(84)]
  if (each < 128 || count * each > MIB || bytesAt(header, 72) + count * each > disk.size) throw damaged
  const table = disk.read(bytesAt(header, 72), count * each)
  if (CRC32.buf(table) !== header.readInt32LE(88)) throw damaged
  return Array.from({ length: count }, (_, index) => table.subarray(index * each))
    .filter((entry) => !isZero(entry.subarray(0, 16)))
    .map((entry) => ({
      start: bytesAt(entry, 32),
      end: bytesAt(entry, 40) + sector,
      isEsp: entry.toString('hex', 0, 16) === ESP_GUID,
    }))
}

/** Looks for the FAT directory entry of BOOTX64.EFI, GRUBX64.EFI or SHIMX64.EFI. An image for ARM has none. */
function hasLoader(disk: Disk, { start, end }: Partition): boolean {
  for (let position = start; position < end; position += MIB) {
    const bytes = disk.read(position, Math.min(MIB, end - position))
    for (let at = bytes.indexOf('X64 EFI'); at >= 0; at = bytes.indexOf('X64 EFI', at + 1))
      if (at % 32 === 4 && /^(BOOT|GRUB|SHIM)$/.test(bytes.toString('latin1', at - 4, at))) return true
  }
  return false
}
