import type { ServerResponse } from 'node:http'
import type { ReadableFile } from '../../base/readable-file.js'
import { KernelCopy } from '../../net/kernel-copy.js'
import type { Libc } from '../../net/libc.js'
import { SendBuffers } from './send-buffers.js'

/** Below this, the set-up of a kernel copy costs more than it saves. */
const LARGE = 256 * 1024

/**
 * sendfile lends the file's own pages to the socket, where an overwrite still reaches them. Once this much
 * has followed, which is all that Linux lets a socket hold by default, they have left.
 */
const COPIED_TAIL = 4 * 1024 * 1024

/** Moves a file's bytes into a response, by the fastest way that there is for the two. */
export class BodyWriter {
  private readonly buffers = new SendBuffers()
  private readonly kernel: KernelCopy | undefined

  constructor(libc: Libc | undefined) {
    // A 32-bit sendfile stops at 2 GB.
    this.kernel = libc && process.arch.endsWith('64') ? new KernelCopy(libc) : undefined
  }

  /** Ends the response, and returns how many bytes the client took. */
  async send(file: ReadableFile, start: number, end: number, response: ServerResponse): Promise<number> {
    const { kernel, buffers } = this
    const { socket } = response
    const { fd, offset = 0 } = file
    const copy = (from: number, to: number): Promise<number> =>
      buffers.lend(to - from, (pair) => throughBuffers(file, from, to, response, pair))
    const lentEnd = file.isUnchanged ? end - COPIED_TAIL : end
    let reached: number
    if (
      kernel &&
      socket &&
      fd !== undefined &&
      lentEnd - start > LARGE &&
      kernel.descriptorOf(socket) !== undefined
    ) {
      // One byte the usual way, which takes the headers with it.
      reached = await copy(start, start + 1)
      if (reached > start)
        reached = (await kernel.copy(fd, offset + reached, offset + lentEnd, socket)) - offset
      if (reached === lentEnd && reached < end) reached = await copy(reached, end)
    } else {
      reached = await copy(start, end)
    }
    // A file that has shrunk must not pass for whole.
    if (reached === end) response.end()
    else response.destroy()
    return reached - start
  }
}

/** Reads the next piece while the last is being sent. Returns the position that the client has reached. */
async function throughBuffers(
  file: ReadableFile,
  start: number,
  end: number,
  response: ServerResponse,
  [buffer, spare]: readonly [Buffer, Buffer],
): Promise<number> {
  let written: Promise<boolean> = Promise.resolve(true)
  let settle: (taken: boolean) => void = () => undefined
  response.once('close', () => settle(false))
  let [position, taken] = [start, start]
  while (position < end && !response.destroyed) {
    const count = await file.read(buffer, Math.min(buffer.length, end - position), position)
    if (!(await written) || count === 0 || file.isUnchanged?.() === false) break
    taken = position
    const piece = buffer.subarray(0, count)
    written = new Promise((resolve) => {
      settle = resolve
      if (response.destroyed) resolve(false)
      else response.write(piece, (error) => resolve(!error))
    })
    position += count
    ;[buffer, spare] = [spare, buffer]
  }
  if (await written) taken = position
  return taken
}
