import type { Source } from './source.js'
import type { Volume } from './volume.js'

/** Each `*` multiplies the folders to look in. */
const MOST_MATCHES = 200
const HEAD_BYTES = 64 * 1024

export function matchesName(pattern: string, name: string): boolean {
  return new RegExp(`^${pattern.replace(/[^\w*]/g, '\\$&').replace(/\*+/g, '.*')}$`, 'i').test(name)
}

/** An open image, searched by patterns in which `*` is any part of one name. */
export class Tree {
  constructor(
    readonly volume: Volume,
    private readonly source: Source,
  ) {}

  /** The path of the first file or folder that matches, trying the patterns in order. */
  first(patterns: readonly string[], kind?: 'file'): string | undefined {
    for (const pattern of patterns) {
      const found = this.matching(pattern).find((path) => {
        const item = this.volume.find(this.source, path)
        return item !== undefined && (kind === undefined || item.kind === kind)
      })
      if (found !== undefined) return found
    }
    return undefined
  }

  sizeOf(path: string | undefined): number {
    const item = path === undefined ? undefined : this.volume.find(this.source, path)
    return item?.kind === 'file' ? item.size : 0
  }

  /** The start of a file. Empty if there is none. */
  head(path: string | undefined): Buffer {
    const item = path === undefined ? undefined : this.volume.find(this.source, path)
    return this.source.contents(item?.kind === 'file' ? item.extents : [], HEAD_BYTES)
  }

  /** Whether a large file has only zeros at that end. */
  isBlankAt(end: 'start' | 'end', path: string | undefined): boolean {
    const item = path === undefined ? undefined : this.volume.find(this.source, path)
    const extent = item?.kind === 'file' ? item.extents.at(end === 'start' ? 0 : -1) : undefined
    if (extent?.start === undefined || extent.length < HEAD_BYTES) return false
    const at = extent.start + (end === 'start' ? 0 : extent.length - HEAD_BYTES)
    return this.source.read(at, HEAD_BYTES).equals(Buffer.alloc(HEAD_BYTES))
  }

  private matching(pattern: string): string[] {
    let paths = ['']
    for (const part of pattern.split('/').filter(Boolean)) {
      paths = paths
        .flatMap((folder) =>
          (part.includes('*')
            ? this.volume.names(this.source, folder).filter((name) => matchesName(part, name))
            : [part]
          ).map((name) => (folder ? `${folder}/${name}` : name)),
        )
        .slice(0, MOST_MATCHES)
    }
    return paths
  }
}
