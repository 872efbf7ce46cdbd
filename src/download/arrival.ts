import { EventEmitter, once } from 'node:events'
import { open, rm, type FileHandle } from 'node:fs/promises'
import type { ReadableFile } from '../base/readable-file.js'

export class TooLarge extends Error {}

/** A download on its way to disk, which any number of clients can read as it grows. */
export class Arrival {
  written = 0
  private failure: Error | undefined
  private readers = 1
  private readonly progress = new EventEmitter().setMaxListeners(0)

  private constructor(
    readonly path: string,
    private readonly file: FileHandle,
  ) {}

  static async create(path: string): Promise<Arrival> {
    return new Arrival(path, await open(path, 'w+'))
  }

  /** Resolves once all of it is on disk. `idleMs` bounds each silence of the sender. */
  async fill(response: Response, most: number, idleMs: number, abort: AbortController): Promise<void> {
    const idle = setTimeout(() => abort.abort(new Error('the upstream stopped sending')), idleMs)
    try {
      for await (const chunk of (response.body ?? []) as AsyncIterable<Uint8Array>) {
        if (this.written + chunk.length > most) throw new TooLarge()
        await this.file.writeFile(chunk)
        this.written += chunk.length
        idle.refresh()
        this.progress.emit('change')
      }
      await this.file.datasync()
    } catch (error) {
      this.failure = error as Error
      this.progress.emit('change')
      await rm(this.path, { force: true })
      throw error
    } finally {
      clearTimeout(idle)
    }
  }

  reader(size: number): ReadableFile {
    this.readers++
    return {
      size,
      read: async (buffer, length, position) => {
        while (this.written <= position && !this.failure) await once(this.progress, 'change')
        if (this.failure) throw this.failure
        return (await this.file.read(buffer, 0, Math.min(length, this.written - position), position))
          .bytesRead
      },
      close: () => this.release(),
    }
  }

  /** The writer and each reader call this once. */
  async release(): Promise<void> {
    if (--this.readers === 0) await this.file.close()
  }
}
