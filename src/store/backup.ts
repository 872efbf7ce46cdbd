import { createWriteStream } from 'node:fs'
import { rm } from 'node:fs/promises'
import { join } from 'node:path'
import type { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { messageOf, ZygoteError } from '../base/errors.js'
import { formatSize } from '../base/size.js'
import { newSecret } from '../base/token.js'
import { loadTables, snapshotOf } from './embedded/journal-adapter.js'
import { encodeLine, headerLine, snapshotEndLine, UnreadableState } from './embedded/journal-format.js'
import { isOpen } from './records.js'
import type { Store } from './store.js'
import type { Tables } from './tables.js'

// A backup is a state file with an empty journal, whichever store it came from.

export const LARGEST_BACKUP = 2_000_000_000

export function* backupLines(tables: Tables): Generator<Buffer> {
  const groups = snapshotOf(tables)
  yield headerLine()
  for (const group of groups) yield encodeLine(group)
  yield snapshotEndLine()
}

export interface Restored {
  readonly leases: number
  readonly machines: number
  readonly queued: number
  /** A backup of what was replaced. */
  readonly previous: string
}

/** Replaces the state with a backup, but only once all of it has been read and the present state saved in `folder`. */
export async function restoreBackup(
  store: Store,
  backup: Readable,
  folder: string,
  now: number,
): Promise<Restored> {
  const tables = await receive(backup, join(folder, `restore-${newSecret()}.part`))
  const previous = join(folder, `before-restore-${new Date(now).toISOString().replace(/[:.]/g, '-')}.backup`)
  await pipeline(backupLines(await store.dump()), createWriteStream(previous, { mode: 0o600, flush: true }))
  await store.replace(tables, now)
  return {
    leases: tables.leases.size,
    machines: tables.machines.size,
    queued: tables.jobs.all().filter(isOpen).length,
    previous,
  }
}

async function receive(backup: Readable, path: string): Promise<Tables> {
  async function* bounded(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    let size = 0
    for await (const chunk of chunks) {
      if ((size += chunk.length) > LARGEST_BACKUP)
        throw new Error(`it is larger than the limit of ${formatSize(LARGEST_BACKUP)}`)
      yield chunk
    }
  }
  try {
    await pipeline(backup, bounded, createWriteStream(path, { mode: 0o600 }))
    return (await loadTables(path)).tables
  } catch (error) {
    const why = error instanceof UnreadableState ? `it ${error.fault}` : messageOf(error)
    throw new ZygoteError(
      `That is not a whole backup that this Zygote can read: ${why}. Nothing was changed.`,
      'invalid',
    )
  } finally {
    await rm(path, { force: true })
  }
}
