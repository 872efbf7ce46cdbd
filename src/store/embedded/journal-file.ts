import { constants } from 'node:fs'
import { open, rename, rm, type FileHandle } from 'node:fs/promises'
import { dirname } from 'node:path'
import { encodeLine, headerLine, snapshotEndLine, type Change } from './journal-format.js'

// With O_DSYNC a write returns once it is on disk, in one trip to the thread pool instead of two.
const DURABLE = constants.O_RDWR | constants.O_DSYNC

async function writeAt(file: FileHandle, bytes: Buffer, position: number): Promise<number> {
  for (let done = 0; done < bytes.length;) {
    done += (await file.write(bytes, done, bytes.length - done, position + done)).bytesWritten
  }
  return position + bytes.length
}

async function syncFolder(path: string): Promise<void> {
  const folder = await open(path, 'r')
  try {
    await folder.sync()
  } finally {
    await folder.close()
  }
}

export interface Snapshot {
  readonly path: string
  readonly bytes: number
}

/** Writes a complete state file with an empty journal. Yields between lines, so that serving goes on. */
export async function writeSnapshot(path: string, groups: Iterable<readonly Change[]>): Promise<Snapshot> {
  const file = await open(path, 'w', 0o600)
  try {
    let bytes = await writeAt(file, headerLine(), 0)
    for (const group of groups) bytes = await writeAt(file, encodeLine(group), bytes)
    bytes = await writeAt(file, snapshotEndLine(), bytes)
    await file.sync()
    return { path, bytes }
  } catch (error) {
    await rm(path, { force: true })
    throw error
  } finally {
    await file.close()
  }
}

/** Gives a finished snapshot its real name. */
export async function installSnapshot(snapshot: Snapshot, path: string): Promise<void> {
  await rename(snapshot.path, path)
  await syncFolder(dirname(path))
}

/** The open state file. Calls must not overlap. */
export class JournalFile {
  private nameIsDurable = true
  private tailIsClean = true

  private constructor(
    private readonly path: string,
    private file: FileHandle,
    /** The length of what has been acknowledged. */
    public bytes: number,
  ) {}

  /** Opens the file and drops whatever follows `bytes`. */
  static async open(path: string, bytes: number): Promise<JournalFile> {
    const file = await open(path, DURABLE)
    await file.truncate(bytes)
    return new JournalFile(path, file, bytes)
  }

  async append(line: Buffer): Promise<void> {
    if (!this.nameIsDurable) await syncFolder(dirname(this.path))
    this.nameIsDurable = true
    if (!this.tailIsClean) await this.dropTail()
    try {
      this.bytes = await writeAt(this.file, line, this.bytes)
    } catch (error) {
      // The commit is being refused, so no part of it may come back after a restart.
      this.tailIsClean = false
      await this.dropTail().catch(() => undefined)
      throw error
    }
  }

  /** Replaces the file with a snapshot that was taken when it was `since` bytes long, plus the commits after that. */
  async switchTo(snapshot: Snapshot, since: number): Promise<void> {
    const next = await open(snapshot.path, DURABLE)
    let bytes = snapshot.bytes
    try {
      const tail = Buffer.allocUnsafe(this.bytes - since)
      const { bytesRead } = await this.file.read(tail, 0, tail.length, since)
      if (bytesRead !== tail.length) throw new Error(`${this.path} is shorter than what was written to it`)
      bytes = await writeAt(next, tail, bytes)
      await rename(snapshot.path, this.path)
    } catch (error) {
      await next.close()
      await rm(snapshot.path, { force: true })
      throw error
    }
    const old = this.file
    this.file = next
    this.bytes = bytes
    this.nameIsDurable = false
    // Freeing a large file's blocks takes a while, and no commit needs to wait for it.
    old.close().catch(() => undefined)
  }

  async close(): Promise<void> {
    await this.file.close()
  }

  private async dropTail(): Promise<void> {
    await this.file.truncate(this.bytes)
    await this.file.datasync()
    this.tailIsClean = true
  }
}
