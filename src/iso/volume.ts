import { codeOf, ZygoteError } from '../base/errors.js'
import { formatSize } from '../base/size.js'
import {
  bootableOn,
  declaredSize,
  labelOf,
  readDescriptors,
  rockRidgeRoot,
  rootOf,
  type Firmware,
} from './iso9660.js'
import { notAnImage } from './other-formats.js'
import {
  damaged,
  SECTOR,
  UnreadableImage,
  type FileItem,
  type Folder,
  type Item,
  type Listing,
  type Source,
} from './source.js'
import { readUdf, UDF_HEAD } from './udf.js'

const MOST_LINKS = 40
const MOST_REMEMBERED = 50_000

/** Runs a read of the image that people know as `name`, and puts whatever is wrong with it into words. */
export function reading<T>(name: string, read: () => T): T {
  try {
    return read()
  } catch (error) {
    // Buffer refuses a field that lies beyond its record.
    const isOutOfBounds = ['ERR_OUT_OF_RANGE', 'ERR_BUFFER_OUT_OF_BOUNDS'].includes(codeOf(error) ?? '')
    const cause = isOutOfBounds ? damaged('a record is cut short') : error
    if (cause instanceof UnreadableImage) throw new ZygoteError(`${name} ${cause.message}`, 'conflict')
    const code = codeOf(error)
    throw code === undefined ? error : new ZygoteError(`${name} cannot be read (${code}).`, 'conflict')
  }
}

function requireSize({ size }: Source, least: number): void {
  if (size < least)
    throw new UnreadableImage(
      `is incomplete: it has ${formatSize(size)} and lacks at least ${formatSize(least - size)}. It is still being copied, or the copy was cut short.`,
    )
}

/** The files of one version of an image. It holds no descriptor: each call is given the open image. */
export class Volume {
  readonly label: string
  readonly format: 'Rock Ridge' | 'UDF' | 'Joliet' | 'ISO 9660'
  /** What the image's own boot loaders are for. */
  readonly firmware: readonly Firmware[]
  private readonly root: Item
  private readonly listings = new Map<number, Listing>()
  private remembered = 0

  constructor(source: Source) {
    const { primary, joliet, bootCatalogue, hasUdf } = readDescriptors(source)
    if (primary) requireSize(source, declaredSize(primary))
    const rockRidge = primary && rockRidgeRoot(source, primary)
    let label = primary ? labelOf(primary) : ''
    // Beside UDF, the ISO 9660 tree of a Windows image holds only a note.
    if (hasUdf && !rockRidge) {
      requireSize(source, UDF_HEAD)
      const udf = readUdf(source)
      if (!primary) requireSize(source, udf.size)
      ;[this.format, this.root, label] = ['UDF', udf.root(source), udf.label]
    } else if (!primary) {
      throw new UnreadableImage(notAnImage(source.read(0, Math.min(source.size, SECTOR))))
    } else {
      this.format = rockRidge ? 'Rock Ridge' : joliet ? 'Joliet' : 'ISO 9660'
      this.root = rockRidge ?? rootOf(joliet ?? primary, joliet ? 'joliet' : 'plain')
    }
    this.label = label.replace(/[^ -~]/g, ' ').trim()
    this.firmware = bootCatalogue === undefined ? [] : bootableOn(source, bootCatalogue)
    this.names(source, '')
  }

  /** Follows links, which never leave the image. A name that is not there as it is spelt may be in another case. */
  find(source: Source, path: string): FileItem | Folder | undefined {
    const trail: Item[] = [this.root]
    const parts = path.split('/').reverse()
    for (let part, links = 0; (part = parts.pop()) !== undefined;) {
      const here = trail.at(-1)
      if (here?.kind !== 'folder') return undefined
      if (part === '..' && trail.length > 1) trail.pop()
      else if (part !== '' && part !== '.') {
        const item = child(this.listing(source, here), part)?.(source)
        if (!item || (item.kind === 'link' && ++links > MOST_LINKS)) return undefined
        if (item.kind !== 'link') trail.push(item)
        else {
          if (item.target.startsWith('/')) trail.length = 1
          parts.push(...item.target.split('/').reverse())
        }
      }
    }
    const found = trail.at(-1)
    return found?.kind === 'link' ? undefined : found
  }

  /** The names in a folder, sorted. None if it is no folder. */
  names(source: Source, path: string): string[] {
    const folder = this.find(source, path)
    return folder?.kind === 'folder' ? [...this.listing(source, folder).keys()].sort() : []
  }

  private listing(source: Source, folder: Folder): Listing {
    const known = this.listings.get(folder.id)
    if (known) return known
    const listing = folder.list(source)
    if ((this.remembered += listing.size + 1) > MOST_REMEMBERED) {
      this.listings.clear()
      this.remembered = listing.size
    }
    this.listings.set(folder.id, listing)
    return listing
  }
}

function child(listing: Listing, name: string): ((source: Source) => Item) | undefined {
  if (listing.has(name)) return listing.get(name)
  const lower = name.toLowerCase()
  for (const [other, item] of listing) if (other.toLowerCase() === lower) return item
  return undefined
}
