import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createReadStream, ftruncateSync, read, writeSync } from 'node:fs'
import { text } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
import { createGunzip } from 'node:zlib'
import { codeOf, messageOf } from '../../base/errors.js'
import { ImageFault, isZero, type Disk } from './disk.js'

export type Compression = 'gzip' | 'xz' | 'zstd'

const MAGIC: readonly (readonly [RegExp, Compression])[] = [
  [/^1f8b08/, 'gzip'],
  [/^fd377a585a00/, 'xz'],
  // pzstd begins with a skippable frame.
  [/^(28b52ffd|5.2a4d18)/, 'zstd'],
]

/** By content, since names mislead: Ubuntu's .img is a qcow2. */
export function compressionOf(file: Disk): Compression | undefined {
  const start = file.read(0, Math.min(6, file.size)).toString('hex')
  return MAGIC.find(([magic]) => magic.test(start))?.[1]
}

/** Unpacks one open file into another, with holes for its zeros. */
export async function unpack(compression: Compression, from: number, to: number): Promise<void> {
  const broken = (reason: string): ImageFault =>
    new ImageFault(`does not unpack (${reason}): it is damaged, or still being copied.`)
  const write = async (chunks: AsyncIterable<Buffer>): Promise<void> => {
    let position = 0
    for await (const chunk of chunks) {
      for (let done = isZero(chunk) ? chunk.length : 0; done < chunk.length;)
        done += writeSync(to, chunk, done, chunk.length - done, position + done)
      position += chunk.length
    }
    ftruncateSync(to, position)
  }
  if (compression === 'gzip') {
    const input = createReadStream('', { fd: from, start: 0, fs: { read, close: keepOpen } })
    return pipeline(input, createGunzip({ chunkSize: 2 ** 18 }), write).catch((error: unknown) => {
      throw codeOf(error)?.startsWith('Z_') ? broken(messageOf(error)) : error
    })
  }
  // Node.js 20 streams neither format.
  const child = spawn(compression, ['-dc'], { stdio: [from, 'pipe', 'pipe'] })
  try {
    if (!child.stdout || !child.stderr) throw new Error(`Cannot start ${compression}`)
    const [closed, said] = await Promise.all([once(child, 'close'), text(child.stderr), write(child.stdout)])
    if (closed[0] !== 0) throw broken(said.trim().split(': ').at(-1)?.trim() ?? '')
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error
    throw new ImageFault(`needs the program ${compression}. Install that, or unpack the image yourself.`)
  } finally {
    child.kill()
  }
}

/** A stream that fails closes its file, but this one is the caller's. */
function keepOpen(_fd: number, done: (error: null) => void): void {
  done(null)
}
