import { fstatSync, type Stats } from 'node:fs'
import { open, type FileHandle } from 'node:fs/promises'
import { setTimeout as delay } from 'node:timers/promises'
import { LRUCache } from 'lru-cache'
import { versionOf } from '../base/confine.js'
import { codeOf, ZygoteError } from '../base/errors.js'
import type { ReadableFile } from '../base/readable-file.js'
import { Source, type Extent } from '../iso/source.js'
import { reading, Volume } from '../iso/volume.js'
import { contentVersion } from '../site/isos/files.js'
import type { IsoPath } from './iso-paths.js'

/** A copy may set a file's size first, so only stillness shows that it has ended. */
const SETTLE_MS = 500
const MOST_VOLUMES = 16

export interface IsoPart {
  readonly file: ReadableFile
  readonly version: string
  readonly modified: Date
}

/** Opens ISOs, and the files in them, for sending. It remembers the folders that it has read. */
export class IsoReader {
  private readonly volumes = new LRUCache<string, Volume>({ max: MOST_VOLUMES })

  async open({ path, label: name, inner }: IsoPath): Promise<IsoPart> {
    const handle = await open(path, 'r').catch((error: unknown) => {
      const code = codeOf(error)
      throw new ZygoteError(
        `${name} cannot be read (${code ?? ''}).`,
        code === 'ENOENT' ? 'missing' : 'conflict',
      )
    })
    try {
      const stats = await settled(handle.fd, name)
      const source = new Source(handle.fd, stats.size)
      const found = reading(name, () => {
        const volume = this.volumeOf(stats, source)
        return inner === undefined
          ? source.file([{ start: 0, length: stats.size }])
          : volume.find(source, inner)
      })
      if (found?.kind === 'folder')
        throw new ZygoteError(`That is a folder of ${name}. Ask for a file in it.`, 'missing')
      if (!found) throw new ZygoteError(`There is no file ${inner ?? ''} in ${name}.`, 'missing')
      const version = contentVersion(stats)
      const [only, other] = found.extents
      const file: ReadableFile = {
        size: found.size,
        ...(only?.start !== undefined && !other && { fd: handle.fd, offset: only.start }),
        isUnchanged: () => contentVersion(fstatSync(handle.fd)) === version,
        read: (buffer, length, position) => readExtents(handle, found.extents, buffer, length, position),
        close: () => handle.close(),
      }
      return { file, version, modified: stats.mtime }
    } catch (error) {
      await handle.close()
      throw error
    }
  }

  private volumeOf(stats: Stats, source: Source): Volume {
    const key = `${stats.dev}-${versionOf(stats)}`
    const volume = this.volumes.get(key) ?? new Volume(source)
    this.volumes.set(key, volume)
    return volume
  }
}

async function settled(fd: number, name: string): Promise<Stats> {
  const stats = fstatSync(fd)
  const age = Date.now() - stats.mtimeMs
  // A time in the future, from another host's clock, says nothing.
  if (Math.abs(age) >= SETTLE_MS) return stats
  await delay(SETTLE_MS - age)
  if (contentVersion(fstatSync(fd)) === contentVersion(stats)) return stats
  throw new ZygoteError(`${name} is still being copied.`, 'unavailable')
}

async function readExtents(
  handle: FileHandle,
  extents: readonly Extent[],
  buffer: Buffer,
  most: number,
  position: number,
): Promise<number> {
  let within = position
  for (const { start, length } of extents) {
    const count = Math.min(most, length - within)
    if (count > 0 && start !== undefined)
      return (await handle.read(buffer, 0, count, start + within)).bytesRead
    if (count > 0) return (buffer.fill(0, 0, count), count)
    within -= length
  }
  return 0
}
