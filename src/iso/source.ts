import { readSync } from 'node:fs'

export const SECTOR = 2048

/** What one look-up may read. A damaged image can describe folders and chains without end. */
const MOST_READS = 100_000
const MOST_BYTES = 64 * 2 ** 20
const LARGEST_READ = 16 * 2 ** 20

/** Its message completes a sentence that starts with the image's name. */
export class UnreadableImage extends Error {}

export function damaged(what: string): UnreadableImage {
  return new UnreadableImage(`is damaged: ${what}. Copy or download it again.`)
}

/** A run of a file's bytes in the image. With no `start` it is zeros that were never written. */
export interface Extent {
  readonly start: number | undefined
  readonly length: number
}

export interface FileItem {
  readonly kind: 'file'
  readonly size: number
  readonly extents: readonly Extent[]
}

export interface Folder {
  readonly kind: 'folder'
  /** The same for every name of one folder. */
  readonly id: number
  list(source: Source): Listing
}

export type Item = FileItem | Folder | { readonly kind: 'link'; readonly target: string }

/** A folder's items by name. Each is read only when it is wanted, so a bad one does not hide the others. */
export type Listing = Map<string, (source: Source) => Item>

/** An open image, for the length of one look-up. */
export class Source {
  private reads = 0
  private bytes = 0

  constructor(
    private readonly fd: number,
    readonly size: number,
  ) {}

  read(position: number, length: number): Buffer {
    if (length > LARGEST_READ || ++this.reads > MOST_READS || (this.bytes += length) > MOST_BYTES)
      throw damaged('its folders are impossibly large')
    const buffer = Buffer.alloc(length)
    if (position + length > this.size || readSync(this.fd, buffer, 0, length, position) < length)
      throw damaged('it refers to data beyond its end')
    return buffer
  }

  /** The first `most` bytes of a file. */
  contents(extents: readonly Extent[], most: number = LARGEST_READ): Buffer {
    let left = most
    return Buffer.concat(
      extents.map(({ start, length }) => {
        const count = Math.min(length, left)
        left -= count
        return start === undefined || count === 0 ? Buffer.alloc(count) : this.read(start, count)
      }),
    )
  }

  /** Joins extents that follow each other, as those of a large file nearly always do. */
  file(pieces: readonly Extent[]): FileItem {
    const extents: Extent[] = []
    for (const { start, length } of pieces) {
      if (length === 0) continue
      if (start !== undefined && start + length > this.size) throw damaged('a file runs beyond its end')
      const last = extents.at(-1)
      if (last?.start !== undefined && last.start + last.length === start)
        extents[extents.length - 1] = { start: last.start, length: last.length + length }
      else extents.push({ start, length })
    }
    return { kind: 'file', size: extents.reduce((sum, { length }) => sum + length, 0), extents }
  }
}

export function utf16BigEndian(bytes: Buffer): string {
  return Buffer.from(bytes.subarray(0, bytes.length & ~1))
    .swap16()
    .toString('utf16le')
}
