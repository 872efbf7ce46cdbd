import { ZygoteError } from '../base/errors.js'

// A GRUB image carries its modules, a memory disk, a first command and a prefix as a list of objects
// (include/grub/kernel.h in its source). Replacing the last three gives a GRUB that needs no file from anywhere.

const MAGIC = 0x676d696d
const OBJECT = { memdisk: 1, config: 2, prefix: 3 } as const
const HEADER_BYTES = 8
const SECTOR = 512
/** The directory entry in a PE32+ header that locates the signature. */
const SIGNATURE_ENTRY = 24 + 112 + 32

/** A copy of a 64-bit GRUB for UEFI that runs `script` and nothing else. It is no longer signed. */
export function grubWithScript(original: Buffer, script: string, path: string): Buffer {
  const pe = original.length > 0x40 ? original.readUInt32LE(0x3c) : 0
  const section = original.subarray(0, 4096).indexOf('mods\0\0\0\0', pe)
  const start = section < 0 ? 0 : original.readUInt32LE(section + 20)
  const unusable = new ZygoteError(
    `${path} is not a GRUB image with a memory disk, as Debian's and Ubuntu's are.`,
  )
  if (section < 0 || start + 24 > original.length || original.readUInt32LE(start) !== MAGIC) throw unusable
  const first = start + Number(original.readBigUInt64LE(start + 8))
  const end = start + Number(original.readBigUInt64LE(start + 16))

  const objects: Buffer[] = []
  for (let at = first, size; at < end; at += size) {
    size = at + HEADER_BYTES <= original.length ? original.readUInt32LE(at + 4) : 0
    if (size < HEADER_BYTES) throw unusable
    if (!Object.values<number>(OBJECT).includes(original.readUInt32LE(at)))
      objects.push(original.subarray(at, at + size))
  }
  const list = Buffer.concat([
    ...objects,
    object(OBJECT.memdisk, fatWithFile('GRUB    CFG', Buffer.from(script))),
    object(OBJECT.config, Buffer.from('normal (memdisk)/grub.cfg\n\0')),
    object(OBJECT.prefix, Buffer.from('(memdisk)\0')),
  ])
  if (first + list.length > end) throw unusable

  const image = Buffer.from(original.subarray(0, original.readUInt32LE(pe + SIGNATURE_ENTRY) || undefined))
  image
    .fill(0, pe + SIGNATURE_ENTRY, pe + SIGNATURE_ENTRY + 8)
    .fill(0, first, end)
    .set(list, first)
  image.writeBigUInt64LE(BigInt(first - start + list.length), start + 16)
  return image
}

function object(type: number, content: Buffer): Buffer {
  const bytes = Buffer.alloc(HEADER_BYTES + Math.ceil(content.length / 8) * 8)
  bytes.writeUInt32LE(type)
  bytes.writeUInt32LE(bytes.length, 4)
  content.copy(bytes, HEADER_BYTES)
  return bytes
}

/** A FAT12 volume whose one file, of up to 32 kB, is its one cluster. FAT is all that every such GRUB can read. */
function fatWithFile(name: string, content: Buffer): Buffer {
  const [fat, root, data, cluster] = [SECTOR, 2 * SECTOR, 3 * SECTOR, 64]
  const volume = Buffer.alloc(data + cluster * SECTOR)
  volume.set([0xeb, 0x3c, 0x90])
  volume.writeUInt16LE(SECTOR, 11)
  volume[13] = cluster
  volume.writeUInt16LE(1, 14) // reserved sectors
  volume[16] = 1 // tables
  volume.writeUInt16LE(SECTOR / 32, 17) // entries in the root folder
  volume.writeUInt16LE(volume.length / SECTOR, 19)
  volume[21] = 0xf8 // a fixed disk
  volume.writeUInt16LE(1, 22) // sectors in a table
  volume.write('FAT12   ', 54)
  volume.set([0x55, 0xaa], SECTOR - 2)
  volume.set([0xf8, 0xff, 0xff, 0xff, 0x0f], fat)
  volume.write(name, root)
  volume.writeUInt16LE(2, root + 26) // its cluster
  volume.writeUInt32LE(content.length, root + 28)
  volume.set(content, data)
  return volume
}
