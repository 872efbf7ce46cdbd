// Reads the format that QEMU's docs/interop/qcow2.rst describes.
import { inflateRawSync } from 'node:zlib'
import { decompress } from '@bokuweb/zstd-wasm'
import { CUT_SHORT, ImageFault, type Disk } from './disk.js'

const OFFSET = 0x00ff_ffff_ffff_fe00n
const COMPRESSED = 1n << 62n
const READS_AS_ZERO = 1n
const FEATURES = { dirty: 1n, corrupt: 2n, dataFile: 4n, compressionType: 8n, subclusters: 16n }
const FLATTEN = 'Make a plain copy with `qemu-img convert -O qcow2`.'

export function isQcow2(file: Disk): boolean {
  return file.size >= 4 && file.read(0, 4).toString('latin1') === 'QFI\xfb'
}

interface Header {
  readonly clusterBits: number
  readonly size: number
  readonly l1Offset: number
  readonly l1Entries: number
  readonly zstd: boolean
}

function readHeader(file: Disk): Header {
  const header = file.read(0, 112)
  const version = header.readUInt32BE(4)
  if (version !== 2 && version !== 3)
    throw new ImageFault(`is qcow version ${version}, not 2 or 3. ${FLATTEN}`)
  if (header.readBigUInt64BE(8) !== 0n) throw new ImageFault(`needs a backing file. ${FLATTEN}`)
  if (header.readUInt32BE(32) !== 0) throw new ImageFault(`is encrypted. ${FLATTEN}`)
  const features = version === 3 ? header.readBigUInt64BE(72) : 0n
  if (features & FEATURES.corrupt) throw new ImageFault('is marked as corrupt. See `qemu-img check`.')
  if (features & FEATURES.dataFile) throw new ImageFault(`keeps its data in another file. ${FLATTEN}`)
  const compression = features & FEATURES.compressionType ? header.readUInt8(104) : 0
  // "Dirty" concerns only the reference counts, which a reader does not need.
  if (features & ~(FEATURES.dirty | FEATURES.compressionType) || compression > 1)
    throw new ImageFault(`uses a feature of qcow2 that Zygote lacks, such as subclusters. ${FLATTEN}`)
  const clusterBits = header.readUInt32BE(20)
  const size = Number(header.readBigUInt64BE(24))
  const l1Entries = Math.ceil(size / 2 ** (2 * clusterBits - 3))
  if (clusterBits < 9 || clusterBits > 21 || l1Entries > Math.min(header.readUInt32BE(36), 2 ** 22))
    throw new ImageFault('is damaged: its qcow2 header makes no sense.')
  return {
    clusterBits,
    size,
    l1Entries,
    l1Offset: Number(header.readBigUInt64BE(40)),
    zstd: compression === 1,
  }
}

/** Zstandard must have been initialised. */
export function qcow2Disk(file: Disk): Disk {
  const { clusterBits, size, l1Offset, l1Entries, zstd } = readHeader(file)
  const clusterSize = 2 ** clusterBits
  const perTable = clusterSize / 8
  const readAt = (offset: number, length: number): Buffer => {
    if (offset + length > file.size) throw new ImageFault(CUT_SHORT)
    if (offset === 0 || offset % clusterSize !== 0)
      throw new ImageFault('is damaged: its qcow2 tables make no sense.')
    return file.read(offset, length)
  }
  const l1 = l1Entries === 0 ? Buffer.alloc(0) : readAt(l1Offset, l1Entries * 8)
  let l2: { readonly index: number; readonly table: Buffer | undefined } | undefined

  function entryOf(cluster: number): bigint {
    const index = Math.floor(cluster / perTable)
    if (l2?.index !== index) {
      const offset = Number(l1.readBigUInt64BE(index * 8) & OFFSET)
      l2 = { index, table: offset === 0 ? undefined : readAt(offset, clusterSize) }
    }
    return l2.table?.readBigUInt64BE((cluster % perTable) * 8) ?? 0n
  }

  function unpack(entry: bigint): Uint8Array {
    const offsetBits = 70 - clusterBits
    const offset = Number(BigInt.asUintN(offsetBits, entry))
    const sectors = Number(BigInt.asUintN(clusterBits - 8, entry >> BigInt(offsetBits))) + 1
    const end = offset - (offset % 512) + sectors * 512
    if (offset >= file.size) throw new ImageFault(CUT_SHORT)
    // The file need not fill its last sector.
    const packed = file.read(offset, Math.min(end, file.size) - offset)
    try {
      const bytes = zstd
        ? decompress(firstFrame(packed), { defaultHeapSize: clusterSize })
        : inflateRawSync(packed, { maxOutputLength: clusterSize })
      if (bytes.length === clusterSize) return bytes
    } catch {
      // The libraries' reasons mean nothing to a user.
    }
    throw new ImageFault(
      end > file.size ? CUT_SHORT : `is damaged: the cluster at byte ${offset} does not unpack.`,
    )
  }

  return {
    size,
    read(position, length) {
      const bytes = Buffer.alloc(length)
      for (let done = 0; done < length;) {
        const skip = (position + done) % clusterSize
        const count = Math.min(clusterSize - skip, length - done)
        const entry = entryOf(Math.floor((position + done) / clusterSize))
        if (entry & COMPRESSED) bytes.set(unpack(entry).subarray(skip, skip + count), done)
        else if (entry & OFFSET && !(entry & READS_AS_ZERO))
          readAt(Number(entry & OFFSET), skip + count).copy(bytes, done, skip)
        done += count
      }
      return bytes
    },
  }
}

/** The next cluster's bytes may follow a frame, and the library takes only whole frames (RFC 8878, 3.1.1). */
function firstFrame(bytes: Buffer): Buffer {
  const descriptor = bytes.readUInt8(4)
  const singleSegment = (descriptor >> 5) & 1
  const sizeField = descriptor >> 6 === 0 ? singleSegment : 2 ** (descriptor >> 6)
  let end = 5 + (1 - singleSegment) + ((2 ** (descriptor & 3)) >> 1) + sizeField
  for (let last = false; !last;) {
    const block = bytes.readUIntLE(end, 3)
    const isOneRepeatedByte = ((block >> 1) & 3) === 1
    end += 3 + (isOneRepeatedByte ? 1 : block >> 3)
    last = (block & 1) === 1
  }
  return bytes.subarray(0, end + (descriptor & 4))
}
