import { readRockRidge, type RockRidge } from './rock-ridge.js'
import {
  damaged,
  SECTOR,
  UnreadableImage,
  utf16BigEndian,
  type Extent,
  type Folder,
  type Item,
  type Listing,
  type Source,
} from './source.js'

// The offsets are those of ECMA-119, sections 8 and 9.

export type Firmware = 'bios' | 'efi'

/** The volume descriptors at the start of an image. */
export interface Descriptors {
  primary?: Buffer
  joliet?: Buffer
  bootCatalogue?: number
  hasUdf: boolean
}

/** How names are spelt. `skip` is the count of bytes before Rock Ridge's fields. */
type Naming = { readonly kind: 'plain' | 'joliet' } | { readonly kind: 'rock-ridge'; readonly skip: number }

const FIRST_DESCRIPTOR = 16
const LAST_DESCRIPTOR = 80
const ROOT_RECORD = 156
const FLAGS = { folder: 2, associated: 4, continued: 0x80 }
const PLATFORMS: Readonly<Record<number, Firmware>> = { 0: 'bios', 0xef: 'efi' }

export function readDescriptors(source: Source): Descriptors {
  const found: Descriptors = { hasUdf: false }
  for (let at = FIRST_DESCRIPTOR; at < LAST_DESCRIPTOR && (at + 1) * SECTOR <= source.size; at++) {
    const sector = source.read(at * SECTOR, SECTOR)
    const standard = sector.toString('latin1', 1, 6)
    if (standard.startsWith('NSR0')) found.hasUdf = true
    if (standard !== 'CD001') continue
    if (sector[0] === 1) found.primary ??= sector
    else if (sector[0] === 2 && /^%\/[@CE]/.test(sector.toString('latin1', 88, 91))) found.joliet ??= sector
    else if (sector[0] === 0 && sector.toString('latin1', 7, 16) === 'EL TORITO')
      found.bootCatalogue ??= sector.readUInt32LE(71)
  }
  return found
}

export function labelOf(primary: Buffer): string {
  return primary.toString('latin1', 40, 72)
}

export function declaredSize(primary: Buffer): number {
  if (primary.readUInt16LE(128) !== SECTOR) throw damaged(`its sectors are not of ${SECTOR} bytes`)
  return primary.readUInt32LE(80) * SECTOR
}

/** The firmware that the El Torito catalogue has a boot loader for. iPXE starts none that needs an emulated disk. */
export function bootableOn(source: Source, catalogue: number): Firmware[] {
  const sector = source.read(catalogue * SECTOR, SECTOR)
  const found = new Set<Firmware | undefined>()
  let platform = sector.readUInt8(1)
  for (let at = 32; at < SECTOR; at += 32) {
    const isEmulated = platform === 0 && (sector.readUInt8(at + 1) & 0x0f) !== 0
    if (sector[at] === 0x90 || sector[at] === 0x91) platform = sector.readUInt8(at + 1)
    else if (sector[at] === 0x88 && !isEmulated) found.add(PLATFORMS[platform])
  }
  return (['bios', 'efi'] as const).filter((firmware) => found.has(firmware))
}

/** Undefined if the image has no Rock Ridge. */
export function rockRidgeRoot(source: Source, primary: Buffer): Folder | undefined {
  const own = source.read(startOf(primary.subarray(ROOT_RECORD)), 255)
  const fields = own.subarray(34, own.readUInt8(0))
  if (fields.toString('latin1', 0, 2) !== 'SP' || !readRockRidge(source, fields).present) return undefined
  return folderOf(primary.subarray(ROOT_RECORD), { kind: 'rock-ridge', skip: fields.readUInt8(6) })
}

export function rootOf(descriptor: Buffer, kind: 'plain' | 'joliet'): Folder {
  return folderOf(descriptor.subarray(ROOT_RECORD), { kind })
}

/** The data comes after any extended attributes. */
function startOf(record: Buffer): number {
  return (record.readUInt32LE(2) + record.readUInt8(1)) * SECTOR
}

function folderOf(record: Buffer, naming: Naming): Folder {
  const [start, length] = [startOf(record), record.readUInt32LE(10)]
  return { kind: 'folder', id: start, list: (source) => list(source, source.read(start, length), naming) }
}

function* recordsOf(bytes: Buffer): Generator<Buffer> {
  if (bytes[32] !== 1 || bytes[33] !== 0) throw damaged('a folder is not where it should be')
  for (let at = 0; at < bytes.length;) {
    const length = bytes.readUInt8(at)
    const record = bytes.subarray(at, at + length)
    // No record crosses into the next sector, so the rest of this one is padding.
    at += length || SECTOR - (at % SECTOR)
    if (length === 0) continue
    if (record.length < Math.max(length, 34) || 33 + record.readUInt8(32) > length)
      throw damaged('a folder has a broken record')
    // Both byte orders are stored, which is the only check that the format has.
    if ([2, 10].some((field) => record.readUInt32LE(field) !== record.readUInt32BE(field + 4)))
      throw damaged('a record contradicts itself')
    yield record
  }
}

function list(source: Source, bytes: Buffer, naming: Naming): Listing {
  const listing: Listing = new Map()
  let earlier: Extent[] = []
  for (const record of recordsOf(bytes)) {
    const flags = record.readUInt8(25)
    const id = record.subarray(33, 33 + record.readUInt8(32))
    if ((id.length === 1 && id.readUInt8(0) <= 1) || flags & FLAGS.associated) continue
    const extents = earlier
    extents.push({ start: startOf(record), length: record.readUInt32LE(10) })
    // A file of 4 GiB or more has several records.
    if (flags & FLAGS.continued) continue
    earlier = []
    const extra =
      naming.kind === 'rock-ridge'
        ? readRockRidge(source, record.subarray(33 + (id.length | 1) + naming.skip))
        : { present: false }
    const spelt = naming.kind === 'joliet' ? utf16BigEndian(id) : id.toString('latin1')
    const name = extra.name ?? spelt.replace(/\.?(;\d+)?$/, '')
    if (!extra.relocated) listing.set(name, (later) => itemOf(later, record, extents, extra, naming))
  }
  if (earlier.length > 0) throw damaged('a file lacks its last part')
  return listing
}

function itemOf(source: Source, record: Buffer, extents: Extent[], extra: RockRidge, naming: Naming): Item {
  if (extra.link !== undefined) return { kind: 'link', target: extra.link }
  if (extra.child !== undefined) return folderOf(source.read(extra.child * SECTOR, 34), naming)
  if (record.readUInt8(25) & FLAGS.folder) return folderOf(record, naming)
  if (extra.compressed === true || record.readUInt8(26) !== 0)
    throw new UnreadableImage('holds that file compressed or interleaved, so it cannot be sent as it is.')
  return source.file(extents)
}
