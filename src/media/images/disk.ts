import { fstatSync, readSync } from 'node:fs'

/** The disk that an image stands for. Reads block, so this is for worker threads. */
export interface Disk {
  readonly size: number
  /** The range must lie within the disk. */
  read(position: number, length: number): Buffer
}

/** What is wrong with an image, as the end of a sentence that begins with its name. */
export class ImageFault extends Error {}

export const CUT_SHORT = 'is cut short: it is damaged, or still being copied.'

export const MIB = 2 ** 20

const ZEROS = Buffer.alloc(MIB)

/** For up to 1 MiB. */
export function isZero(bytes: Buffer): boolean {
  return bytes.equals(ZEROS.subarray(0, bytes.length))
}

export function rawDisk(fd: number): Disk {
  return {
    size: fstatSync(fd).size,
    read(position, length) {
      const bytes = Buffer.allocUnsafe(length)
      for (let done = 0; done < length;) {
        const count = readSync(fd, bytes, done, length - done, position + done)
        if (count === 0) throw new ImageFault(CUT_SHORT)
        done += count
      }
      return bytes
    },
  }
}
