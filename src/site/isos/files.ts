import { createHash } from 'node:crypto'
import { statSync, type Stats } from 'node:fs'
import { join } from 'node:path'
import { listFolder, versionOf } from '../../base/confine.js'
import type { SitePaths } from '../paths.js'

export const ISO_SUFFIX = /\.iso$/i

export const PACKED_ISO = /\.iso\.(gz|xz|bz2|zst|zip|7z)$/i

export interface IsoFile {
  /** The file's name, made fit for an iPXE label and a kernel's command line. */
  readonly name: string
  readonly file: string
  readonly path: string
  /** Undefined for a link that leads nowhere. */
  readonly stats: Stats | undefined
}

export function isoName(file: string): string {
  const words = file.replace(ISO_SUFFIX, '').replace(/[^\w.+-]+/g, '-')
  // Nothing is left of a name in another script, and two such files must not share a cell.
  const digits = createHash('sha256').update(file.normalize()).digest('hex').slice(0, 6)
  return words.replace(/^[.+-]+|-+$/g, '') || `iso-${digits}`
}

export function statsOf(path: string): Stats | undefined {
  try {
    return statSync(path)
  } catch {
    return undefined
  }
}

/**
 * The ISOs in media/. Where several have one name, the one that is spelt so comes first. Links may lead out
 * of the folder, because only what reads as an ISO is ever served.
 */
export function isoFiles({ dir }: Pick<SitePaths, 'dir'>): IsoFile[] {
  const isExact = ({ name, file }: IsoFile): number => Number(file === `${name}.iso`)
  return listFolder(join(dir, 'media'))
    .filter((file) => ISO_SUFFIX.test(file))
    .map((file) => {
      const path = join(dir, 'media', file)
      return { name: isoName(file), file, path, stats: statsOf(path) }
    })
    .filter(({ stats }) => stats?.isFile() !== false)
    .sort((a, b) => (a.name === b.name ? isExact(b) - isExact(a) : a.name < b.name ? -1 : 1))
}

/** Paths in media/ that were meant as ISOs and are not served, each with the remedy. */
export function strayIsos({ dir }: Pick<SitePaths, 'dir'>): [string, string][] {
  const media = join(dir, 'media')
  return listFolder(media).flatMap((name): [string, string][] => {
    if (statsOf(join(media, name))?.isDirectory() !== true)
      return PACKED_ISO.test(name) ? [[name, 'Unpack it first.']] : []
    const linked = new Set(isoFiles({ dir }).map(({ stats }) => stats?.ino))
    return listFolder(join(media, name))
      .filter((file) => ISO_SUFFIX.test(file) && !linked.has(statsOf(join(media, name, file))?.ino))
      .map((file) => [`${name}/${file}`, 'Move or link it into media/ itself.'])
  })
}

/** Changes with any of them. */
export function isoVersions(paths: SitePaths): string {
  return isoFiles(paths)
    .map(({ file, stats }) => `${file}/${stats ? versionOf(stats) : ''}`)
    .join('/')
}

/** Changes when the bytes do, and not when the file is renamed, linked or removed. */
export function contentVersion({ ino, size, mtimeMs }: Stats): string {
  return [ino, size, Math.round(mtimeMs * 1000)].map((part) => part.toString(36)).join('-')
}
