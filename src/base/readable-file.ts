import { open } from 'node:fs/promises'

/** Bytes of a known length that can be read at any position, though they may still be arriving. */
export interface ReadableFile {
  readonly size: number
  /** Set if all of it is on disk. */
  readonly fd?: number
  /** Where it starts in `fd`, if it is part of a larger file. */
  readonly offset?: number
  /** For a file that may be overwritten: whether all that has been read is of one version. */
  isUnchanged?(): boolean
  /** Resolves to the count read, which is 0 only if the file has become shorter. */
  read(buffer: Buffer, length: number, position: number): Promise<number>
  close(): Promise<void>
}

export async function openReadable(path: string): Promise<ReadableFile> {
  const file = await open(path, 'r')
  return {
    fd: file.fd,
    size: (await file.stat()).size,
    read: async (buffer, length, position) => (await file.read(buffer, 0, length, position)).bytesRead,
    close: () => file.close(),
  }
}
