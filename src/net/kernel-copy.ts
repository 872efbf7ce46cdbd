import { closeSync } from 'node:fs'
import type { Socket } from 'node:net'
import type { Libc } from './libc.js'

/** The journal's writes share Node's four worker threads, and must not wait behind downloads. */
const MOST_AT_ONCE = 3
const MOST_PER_CALL = 8 * 1024 * 1024

/** Sends files by sendfile(2), so that their bytes never enter this process. */
export class KernelCopy {
  private running = 0
  private readonly line: (() => void)[] = []

  constructor(private readonly libc: Libc) {}

  /** Undefined for a socket that is encrypted or closed. */
  descriptorOf(socket: Socket): number | undefined {
    const fd = (socket as { _handle?: { fd?: number } | null })._handle?.fd ?? -1
    return fd < 0 || 'encrypted' in socket ? undefined : fd
  }

  /** Nothing else may be writing to the socket. Returns the position reached, which is short of `end` if either side ended. */
  async copy(file: number, start: number, end: number, socket: Socket): Promise<number> {
    const { libc } = this
    const own = this.descriptorOf(socket)
    if (own === undefined) return start
    // Node may close its descriptor, and reuse the number, while a worker thread is still sending.
    const fd = libc.duplicate(own)
    let wake = (): void => undefined
    const onClose = (): void => wake()
    socket.once('close', onClose)
    let position = start
    try {
      while (position < end && !socket.destroyed) {
        await new Promise<void>((resolve) => {
          const stop = libc.watch(fd, 'writable', () => wake())
          wake = (): void => {
            wake = (): void => undefined
            stop()
            resolve()
          }
        })
        const sent = await this.inTurn(() =>
          libc.sendFile(fd, file, position, Math.min(end - position, MOST_PER_CALL)),
        )
        if (sent === undefined) break
        position += sent
        // Node has not seen this traffic, and would take the client for silent.
        if (socket.timeout) socket.setTimeout(socket.timeout)
      }
      return position
    } finally {
      socket.off('close', onClose)
      closeSync(fd)
    }
  }

  private async inTurn<T>(call: () => Promise<T>): Promise<T> {
    if (this.running < MOST_AT_ONCE) this.running++
    else await new Promise<void>((resolve) => this.line.push(resolve))
    try {
      return await call()
    } finally {
      const next = this.line.shift()
      if (next) next()
      else this.running--
    }
  }
}
