import { setTimeout as delay } from 'node:timers/promises'
import { messageOf, ZygoteError } from '../../base/errors.js'
import type { Logger } from '../../base/log.js'
import { OneAtATime } from '../../base/one-at-a-time.js'
import { formatSize } from '../../base/size.js'
import { SECOND } from '../../base/time.js'
import { findImage, imageFiles, type MediaFile, type MediaPaths } from '../files.js'
import { idOf, ImageCache } from './cache.js'
import { convertInBackground } from './in-background.js'
import type { Manifest } from './manifest.js'

/** A file that was written more lately than this is taken to be still being copied. */
const SETTLE_MS = 2 * SECOND

/** How long a failure stands before the same file is tried again. Its cause may be a full disk. */
const RETRY_MS = 60 * SECOND

export type ImageState =
  | { readonly state: 'ready'; readonly id: string; readonly manifest: Manifest }
  | { readonly state: 'waiting'; readonly message: string }

interface Attempt {
  percent: number
  failure?: string
  ended?: Promise<void>
}

/** The site's disk images. Each is converted when it is first asked for, one at a time. */
export class Images {
  private readonly cache: ImageCache
  private readonly attempts = new Map<string, Attempt>()
  private readonly turns = new OneAtATime()

  constructor(
    private readonly paths: MediaPaths,
    private readonly log: Logger,
    private readonly signal: AbortSignal,
  ) {
    this.cache = new ImageCache(paths)
  }

  /** Waits up to `patienceMs` for a conversion. Rejects if the image is unknown or cannot be used. */
  async prepare(name: string, patienceMs: number): Promise<ImageState> {
    const image = findImage(this.paths, name)
    const id = idOf(image)
    const manifest = this.cache.manifest(image)
    if (manifest) return { state: 'ready', id, manifest }
    const attempt = this.attempts.get(id) ?? this.begin(image)
    if (attempt.failure !== undefined) throw new ZygoteError(attempt.failure, 'conflict')
    if (patienceMs > 0) {
      await Promise.race([attempt.ended, delay(patienceMs, undefined, { ref: false })])
      return this.prepare(name, 0)
    }
    const doing =
      unsettledMs(image) > 0 ? 'is still being copied' : `is being converted (${attempt.percent}%)`
    return { state: 'waiting', message: `media/${image.file} ${doing}.` }
  }

  /** The converted file of the version that `prepare` named. */
  dataPath(name: string, id: string): string {
    const image = findImage(this.paths, name)
    if (idOf(image) === id && this.cache.manifest(image)) return this.cache.dataPath(image)
    throw new ZygoteError(`media/${image.file} was replaced during the job. Queue the job again.`, 'conflict')
  }

  private begin(image: MediaFile): Attempt {
    const id = idOf(image)
    const attempt: Attempt = { percent: 0 }
    this.attempts.set(id, attempt)
    const forget = (): void => void this.attempts.delete(id)
    attempt.ended = this.convert(image, attempt).then(forget, (error: unknown) => {
      if (this.signal.aborted || !this.isCurrent(image)) return forget()
      attempt.failure = messageOf(error)
      this.log.warn({}, attempt.failure)
      setTimeout(forget, RETRY_MS).unref()
    })
    return attempt
  }

  private async convert(image: MediaFile, attempt: Attempt): Promise<void> {
    const { signal, cache } = this
    const label = `media/${image.file}`
    const onProgress = (done: number, total = 1): void => {
      attempt.percent = Math.floor((100 * done) / total)
    }
    await delay(unsettledMs(image))
    await this.turns.run('', async () => {
      if (signal.aborted || !this.isCurrent(image)) return
      await cache.withTemporary(async (output) => {
        const manifest = await convertInBackground(
          { source: image.path, label, output },
          { onProgress, signal },
        )
        // What was read while the file changed may be of two versions.
        if (!this.isCurrent(image)) return
        await cache.keep(image, output, manifest)
        this.log.info({}, `Converted ${label}: a machine is sent ${formatSize(manifest.packed)}.`)
      })
    })
  }

  private isCurrent(image: MediaFile): boolean {
    return imageFiles(this.paths).some((other) => idOf(other) === idOf(image))
  }
}

/** A time in the future, from another host's clock, says nothing. */
function unsettledMs({ stats }: MediaFile): number {
  const age = Date.now() - stats.mtimeMs
  return Math.abs(age) < SETTLE_MS ? SETTLE_MS - age : 0
}
