import { createHash, randomUUID } from 'node:crypto'
import { readFileSync, statSync } from 'node:fs'
import { mkdir, rename, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { listFolder, versionOf } from '../../base/confine.js'
import { HOUR } from '../../base/time.js'
import { imageFiles, type MediaFile, type MediaPaths } from '../files.js'
import type { Manifest } from './manifest.js'

/** Raise it when the converted form changes, and every image is converted again. */
const FORMAT = 1

/** A temporary file that nobody has written for this long was left by a crash. */
const ABANDONED_MS = HOUR

/** Names one version of one file, so that bytes of two versions never meet. */
export function idOf({ stats }: MediaFile): string {
  return createHash('sha256')
    .update(`${FORMAT}-${versionOf(stats)}`)
    .digest('hex')
    .slice(0, 24)
}

/** The converted images in state/images, which the server and the command line share. Any may be deleted. */
export class ImageCache {
  private readonly folder: string

  constructor(private readonly paths: MediaPaths) {
    this.folder = join(paths.state, 'images')
  }

  dataPath(image: MediaFile): string {
    return join(this.folder, `${idOf(image)}.zst`)
  }

  /** Undefined unless this version has been converted, and both its files are whole. */
  manifest(image: MediaFile): Manifest | undefined {
    try {
      const manifest = JSON.parse(readFileSync(join(this.folder, `${idOf(image)}.json`), 'utf8')) as Manifest
      return statSync(this.dataPath(image)).size === manifest.packed ? manifest : undefined
    } catch {
      return undefined
    }
  }

  async withTemporary<T>(task: (path: string) => Promise<T>): Promise<T> {
    await mkdir(this.folder, { recursive: true })
    await this.prune()
    const path = join(this.folder, `${randomUUID()}.tmp`)
    try {
      return await task(path)
    } finally {
      await rm(path, { force: true })
    }
  }

  async keep(image: MediaFile, temporary: string, manifest: Manifest): Promise<void> {
    await rename(temporary, this.dataPath(image))
    await writeFile(temporary, JSON.stringify(manifest))
    await rename(temporary, join(this.folder, `${idOf(image)}.json`))
    await this.prune()
  }

  /** A download that is under way has its file open, and so ends with the version that it began with. */
  private async prune(): Promise<void> {
    const files = listFolder(this.folder)
    const current = new Set(imageFiles(this.paths).map(idOf))
    for (const file of files) {
      const path = join(this.folder, file)
      const [id = '', kind] = file.split('.')
      const written = statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0
      if (kind === 'tmp' ? Date.now() - written > ABANDONED_MS : !current.has(id))
        await rm(path, { force: true })
    }
  }
}
