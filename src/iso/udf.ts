import {
  damaged,
  SECTOR,
  UnreadableImage,
  utf16BigEndian,
  type Extent,
  type Item,
  type Listing,
  type Source,
} from './source.js'

// The tags and offsets are those of ECMA-167, parts 3 and 4.

const TAGS = {
  anchor: 2,
  partition: 5,
  logicalVolume: 6,
  terminator: 8,
  fileSet: 256,
  fileIdentifier: 257,
  moreExtents: 258,
  fileEntry: 261,
  extendedFileEntry: 266,
}
const FILE_TYPES = { folder: 4, link: 12 }
const ANCHOR = 256
const MOST_DESCRIPTORS = 64
const MOST_CONTINUATIONS = 256
const DELETED_OR_PARENT = 0x0c

/** A link's component of one of these types has no text. */
const COMPONENTS: Readonly<Record<number, string>> = { 1: '', 2: '', 3: '..', 4: '.' }

export interface UdfVolume {
  readonly label: string
  /** The least size that the image can have. */
  readonly size: number
  root(source: Source): Item
}

/** The sector at which each partition starts, in the order that addresses refer to them. */
type Partitions = readonly number[]

export const UDF_HEAD = (ANCHOR + 1) * SECTOR

export function readUdf(source: Source): UdfVolume {
  const anchor = tagged(source.read(ANCHOR * SECTOR, SECTOR), TAGS.anchor)
  const starts = new Map<number, number>()
  let [logical, size]: [Buffer | undefined, number] = [undefined, 0]
  for (let at = 0; at < Math.min(anchor.readUInt32LE(16) / SECTOR, MOST_DESCRIPTORS); at++) {
    const sector = source.read((anchor.readUInt32LE(20) + at) * SECTOR, SECTOR)
    const tag = sector.readUInt16LE(0)
    if (tag === TAGS.terminator) break
    if (tag === TAGS.logicalVolume) logical = tagged(sector, tag)
    if (tag !== TAGS.partition) continue
    starts.set(tagged(sector, tag).readUInt16LE(22), sector.readUInt32LE(188))
    size = Math.max(size, (sector.readUInt32LE(188) + sector.readUInt32LE(192)) * SECTOR)
  }
  if (logical?.readUInt32LE(212) !== SECTOR) throw damaged('its UDF volume is not described')
  const partitions: number[] = []
  for (let at = 440; partitions.length < logical.readUInt32LE(268); at += 6) {
    const start = logical[at] === 1 ? starts.get(logical.readUInt16LE(at + 4)) : undefined
    if (start === undefined)
      throw new UnreadableImage(
        'has a UDF partition for Blu-ray or rewritable discs, which Zygote cannot read.',
      )
    partitions.push(start)
  }
  const fileSet = positionOf(partitions, logical.readUInt16LE(256), logical.readUInt32LE(252))
  return {
    label: nameOf(logical.subarray(84, 84 + logical.readUInt8(211))),
    size,
    root: (later) =>
      itemAt(later, partitions, tagged(later.read(fileSet, SECTOR), TAGS.fileSet).subarray(400)),
  }
}

function tagged(bytes: Buffer, ...tags: number[]): Buffer {
  const sum = bytes.subarray(0, 16).reduce((total, byte, at) => (at === 4 ? total : total + byte), 0)
  if (!tags.includes(bytes.readUInt16LE(0)) || sum % 256 !== bytes[4])
    throw damaged('a UDF descriptor is not where it should be')
  return bytes
}

function positionOf(partitions: Partitions, partition: number, block: number): number {
  const start = partitions[partition]
  if (start === undefined) throw damaged('it refers to a UDF partition that it lacks')
  return (start + block) * SECTOR
}

/** The first byte is the count of bits in a character. */
function nameOf(bytes: Buffer): string {
  return bytes[0] === 16 ? utf16BigEndian(bytes.subarray(1)) : bytes.toString('latin1', 1)
}

/** `address` starts with a long allocation descriptor. */
function itemAt(source: Source, partitions: Partitions, address: Buffer): Item {
  const partition = address.readUInt16LE(8)
  const position = positionOf(partitions, partition, address.readUInt32LE(4))
  const entry = tagged(source.read(position, SECTOR), TAGS.fileEntry, TAGS.extendedFileEntry)
  const lengths = entry.readUInt16LE(0) === TAGS.fileEntry ? 168 : 208
  const offset = lengths + 8 + entry.readUInt32LE(lengths)
  const area = entry.subarray(offset, offset + entry.readUInt32LE(lengths + 4))
  const form = entry.readUInt16LE(34) & 7
  // A small file lies in its own entry.
  const stored =
    form === 3
      ? [{ start: position + offset, length: area.length }]
      : extentsOf(source, partitions, area, form === 0 ? partition : undefined)
  let left = Number(entry.readBigUInt64LE(56))
  const file = source.file(
    stored.map(({ start, length }) => {
      const used = Math.min(length, left)
      left -= used
      return { start, length: used }
    }),
  )
  if (left > 0 || form === 2) throw damaged('a file lacks its last part')
  if (entry[27] === FILE_TYPES.link)
    return { kind: 'link', target: linkTarget(source.contents(file.extents, 8192)) }
  if (entry[27] !== FILE_TYPES.folder) return file
  return { kind: 'folder', id: position, list: (later) => list(partitions, later.contents(file.extents)) }
}

/** Short descriptors are in the partition `own`. Long ones name theirs. */
function extentsOf(source: Source, partitions: Partitions, first: Buffer, own: number | undefined): Extent[] {
  const step = own === undefined ? 16 : 8
  const extents: Extent[] = []
  for (let area = first, at = 0, continuations = 0; at + step <= area.length;) {
    const [type, length] = [area.readUInt32LE(at) >>> 30, area.readUInt32LE(at) & 0x3fffffff]
    if (length === 0) break
    const start = positionOf(partitions, own ?? area.readUInt16LE(at + 8), area.readUInt32LE(at + 4))
    at += step
    if (type !== 3) {
      extents.push({ start: type === 0 ? start : undefined, length })
      continue
    }
    if (++continuations > MOST_CONTINUATIONS) throw damaged('a file has no end')
    const more = tagged(source.read(start, SECTOR), TAGS.moreExtents)
    ;[area, at] = [more.subarray(24, 24 + more.readUInt32LE(20)), 0]
  }
  return extents
}

function list(partitions: Partitions, bytes: Buffer): Listing {
  const listing: Listing = new Map()
  for (let at = 0; at < bytes.length;) {
    const record = tagged(bytes.subarray(at), TAGS.fileIdentifier)
    const start = 38 + record.readUInt16LE(36)
    const end = start + record.readUInt8(19)
    if (!(record.readUInt8(18) & DELETED_OR_PARENT))
      listing.set(nameOf(record.subarray(start, end)), (source) =>
        itemAt(source, partitions, record.subarray(20)),
      )
    at += (end + 3) & ~3
  }
  return listing
}

function linkTarget(bytes: Buffer): string {
  const parts: string[] = []
  for (let at = 0, end; at + 4 <= bytes.length; at = end) {
    end = at + 4 + bytes.readUInt8(at + 1)
    parts.push(COMPONENTS[bytes.readUInt8(at)] ?? nameOf(bytes.subarray(at + 4, end)))
  }
  return parts.join('/') || '/'
}
