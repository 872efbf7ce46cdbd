import type { Stats } from 'node:fs'
import { join } from 'node:path'
import { listFolder } from '../base/confine.js'
import { ZygoteError } from '../base/errors.js'
import { didYouMean } from '../base/suggest.js'
import { statsOf } from '../site/isos/files.js'
import type { SitePaths } from '../site/paths.js'

export type MediaPaths = Pick<SitePaths, 'dir' | 'state'>

export interface MediaFile {
  readonly name: string
  readonly file: string
  readonly path: string
  readonly stats: Stats
}

export const IMAGE_SUFFIX = /\.(img|raw|qcow2)(\.(gz|xz|zst))?$/i

export function mediaFolder({ dir }: MediaPaths): string {
  return join(dir, 'media')
}

/** Links may lead out of the folder, because only what converts as a disk image is ever served. */
export function imageFiles(paths: MediaPaths): MediaFile[] {
  return listFolder(mediaFolder(paths)).flatMap((file) => {
    const path = join(mediaFolder(paths), file)
    const stats = IMAGE_SUFFIX.test(file) ? statsOf(path) : undefined
    return stats?.isFile() ? [{ name: file.replace(IMAGE_SUFFIX, ''), file, path, stats }] : []
  })
}

/** The one image with this name, or this file name. */
export function findImage(paths: MediaPaths, name: string): MediaFile {
  const all = imageFiles(paths)
  const matching = all.filter((image) => image.name === name || image.file === name)
  const [found, other] = matching
  if (other) {
    const files = matching.map(({ file }) => `media/${file}`).join(' and ')
    throw new ZygoteError(`The image "${name}" could be ${files}. Remove or rename one.`, 'conflict')
  }
  if (found) return found
  const hint = didYouMean(
    name,
    all.map((image) => image.name),
  )
  throw new ZygoteError(
    `There is no image "${name}" in media/.${hint} Add one with \`zygote media add <file or URL>\`.`,
    'missing',
  )
}
