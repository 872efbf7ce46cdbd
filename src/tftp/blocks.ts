import { createReadStream, statSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import { LRUCache } from 'lru-cache'
import { versionOf } from '../base/confine.js'
import type { IsoStream } from '../media/iso-streams.js'

/** What a name leads to. */
export type Content =
  { readonly path: string; readonly size: number } | { readonly bytes: Buffer } | IsoStream

const CHUNK = 128 * 1024

export function sizeOf(content: Content): number {
  return 'bytes' in content ? content.bytes.length : content.size
}

/** Any loader is smaller. */
const LARGEST_SHARED = 2_000_000

/** A rack fetches the same loader at once, so a small file is read once for all. */
export class SharedFiles {
  private readonly recent = new LRUCache<string, Promise<Buffer>>({ max: 8 })

  async share(content: Content): Promise<Content> {
    if (!('path' in content) || content.size > LARGEST_SHARED) return content
    const key = `${content.path} ${versionOf(statSync(content.path))}`
    const reading = this.recent.get(key) ?? readFile(content.path)
    this.recent.set(key, reading)
    try {
      return { bytes: await reading }
    } catch (error) {
      this.recent.delete(key)
      throw error
    }
  }
}

async function* chunksOf(content: Content, netascii: boolean): AsyncGenerator<Buffer, void> {
  const chunks =
    'bytes' in content
      ? [content.bytes]
      : 'chunks' in content
        ? content.chunks()
        : (createReadStream(content.path, { highWaterMark: CHUNK }) as AsyncIterable<Buffer>)
  for await (const chunk of chunks) {
    // RFC 764: a line ends in CR LF, and a CR by itself is followed by NUL.
    yield netascii
      ? Buffer.from(chunk.toString('latin1').replaceAll('\r', '\r\0').replaceAll('\n', '\r\n'), 'latin1')
      : chunk
  }
}

/** A window onto a file that moves only forward, so that memory does not depend on the file's size. */
export class Blocks {
  private readonly chunks: AsyncGenerator<Buffer, void>
  private held: Buffer = Buffer.alloc(0)
  private offset = 0
  private atEnd = false

  constructor(content: Content, netascii: boolean) {
    this.chunks = chunksOf(content, netascii)
  }

  holds(end: number): boolean {
    return this.atEnd || end <= this.offset + this.held.length
  }

  /** Reads up to `end` at least, and lets go of what is before `start`. */
  async load(start: number, end: number): Promise<void> {
    while (!this.holds(end)) {
      const { done, value } = await this.chunks.next()
      this.atEnd = done === true
      if (done) return
      const kept = this.held.subarray(start - this.offset)
      this.held = kept.length === 0 ? value : Buffer.concat([kept, value])
      this.offset = start
    }
  }

  slice(start: number, length: number): Buffer {
    return this.held.subarray(start - this.offset, start - this.offset + length)
  }

  close(): void {
    this.chunks.return().catch(() => undefined)
  }
}
