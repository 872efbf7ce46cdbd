import { existsSync } from 'node:fs'
import { rm, writeFile } from 'node:fs/promises'
import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Adapter } from 'lowdb'
import { codeOf, messageOf, ZygoteError } from '../../base/errors.js'
import type { Logger } from '../../base/log.js'
import { installSnapshot, JournalFile, writeSnapshot, type Snapshot } from './journal-file.js'
import { encodeLine, replay, type Change, type Replayed } from './journal-format.js'
import type { Key, Table } from '../table.js'
import { Tables } from '../tables.js'

export interface JournalOptions {
  readonly path: string
  readonly log: Logger
  /** The journal may be folded into a new snapshot once it is this long, and longer than the snapshot. */
  readonly compactAfter?: number | undefined
}

const LAZY_FLUSH_MS = 200
const ROWS_PER_LINE = 250
/** At this many times the length at which it could be compacted, it is, however few rows are obsolete. */
const OVERDUE = 3

/** Changes that will be written as one line, and fail or succeed together. */
class Batch {
  readonly changes: Change[] = []
  readonly undo: (readonly [Table<unknown>, Key, unknown])[] = []
  /** Undefined while nobody waits for these changes to reach the disk. */
  written: Promise<void> | undefined
  settle: { resolve(): void; reject(error: Error): void } | undefined

  wait(): Promise<void> {
    return (this.written ??= new Promise((resolve, reject) => (this.settle = { resolve, reject })))
  }

  rollBack(error: Error): void {
    for (const [table, key, row] of this.undo.reverse()) table.restore(key, row)
    this.settle?.reject(error)
  }
}

export async function loadTables(path: string): Promise<{ tables: Tables; replayed: Replayed }> {
  const tables = new Tables()
  const named = tables.named()
  const replayed = await replay(path, ([name, key, row]) => named.get(name)?.restore(key, row))
  return { tables, replayed }
}

/** Every row as it is now, in groups. Rows are immutable, so the groups can be read at leisure. */
export function snapshotOf(tables: Tables): Iterable<Change[]> {
  const copies = [...tables.named()].map(([name, table]) => ({ name, table, rows: table.all() }))
  return (function* (): Generator<Change[]> {
    for (const { name, table, rows } of copies) {
      for (let start = 0; start < rows.length; start += ROWS_PER_LINE) {
        yield rows.slice(start, start + ROWS_PER_LINE).map((row) => [name, table.keyOf(row), row])
      }
    }
  })()
}

/**
 * A lowdb adapter that writes only what changed. While one write is on its way to the disk, further
 * changes gather for the next, so a burst of commits shares one sync.
 */
export class JournalAdapter implements Adapter<Tables> {
  /** Why the last write failed, until one succeeds. */
  trouble: string | undefined
  private opened: { readonly file: JournalFile; readonly tables: Tables } | undefined
  private pending = new Batch()
  private writer: Promise<void> | undefined
  private lazyFlush: NodeJS.Timeout | undefined
  private compactAt = 0
  /** How many of the rows that were written since the last snapshot have been replaced or deleted. */
  private obsolete = 0
  private compaction: Promise<void> | undefined
  private compacted: { readonly snapshot: Snapshot; readonly since: number } | undefined

  constructor(private readonly options: JournalOptions) {}

  async read(): Promise<Tables> {
    const { path, log } = this.options
    if (!existsSync(path)) await installSnapshot(await writeSnapshot(`${path}.new`, []), path)
    const { tables, replayed } = await loadTables(path)
    await rm(`${path}.new`, { force: true })
    if (replayed.torn) {
      await writeFile(`${path}.torn`, replayed.torn, { mode: 0o600 }).catch(() => undefined)
      log.warn(
        {},
        `${path} ended in an unfinished write, as after a power cut; it was set aside as ${path}.torn`,
      )
    }
    this.opened = { file: await JournalFile.open(path, replayed.intactBytes), tables }
    this.planCompaction(replayed.snapshotBytes)
    for (const [name, table] of tables.named()) {
      table.onChange = (key, before, after): void => {
        if (before !== undefined) this.obsolete++
        const last = this.pending.changes.at(-1)
        // A boot writes its machine twice in a row.
        if (last?.[1] === key && last[0] === name) this.pending.changes.pop()
        this.pending.changes.push(after === undefined ? [name, key] : [name, key, after])
        this.pending.undo.push([table, key, before])
        this.lazyFlush ??= setTimeout(() => this.startWriter(), LAZY_FLUSH_MS).unref()
      }
    }
    return tables
  }

  /** Resolves once every change so far is on disk. If it rejects, they have been undone. */
  write(): Promise<void> {
    if (!this.opened) return Promise.reject(new ZygoteError('Zygote is shutting down.', 'unavailable'))
    if (!this.writer && this.pending.changes.length === 0) return Promise.resolve()
    this.startWriter()
    return this.pending.wait()
  }

  async close(): Promise<void> {
    this.compactAt = Infinity
    await this.compaction
    await this.write().catch(() => undefined)
    const file = this.opened?.file
    this.opened = undefined
    await this.writer
    clearTimeout(this.lazyFlush)
    await file?.close()
  }

  private startWriter(): void {
    this.writer ??= this.drain()
  }

  private async drain(): Promise<void> {
    // Let the other packets of this turn join the first batch.
    await nextTurn()
    const { opened } = this
    while (opened) {
      if (this.compacted) await this.finishCompaction(opened.file, this.compacted)
      await this.commit(opened.file, opened.tables)
      if (!this.pending.written && !this.compacted) break
    }
    this.writer = undefined
    // Lazy changes that came during the last write need their timer again.
    this.lazyFlush?.refresh()
  }

  private async commit(file: JournalFile, tables: Tables): Promise<void> {
    const batch = this.pending
    this.pending = new Batch()
    clearTimeout(this.lazyFlush)
    this.lazyFlush = undefined
    // At this instant memory equals the file plus this batch, so this is when a snapshot is exact.
    const rows = this.isCompactionDue(file, tables) ? snapshotOf(tables) : undefined
    if (rows) this.obsolete = 0
    try {
      if (batch.changes.length > 0) {
        await file.append(encodeLine(batch.changes))
        if (this.trouble) this.options.log.info({}, `${this.options.path} can be written again`)
        this.trouble = undefined
      }
    } catch (error) {
      this.refuse(batch, error)
      return
    }
    if (rows) this.compaction = this.compact(rows, file.bytes)
    batch.settle?.resolve()
  }

  /** While new machines pour in, nearly all of the file is still true, and a snapshot would gain nothing. */
  private isCompactionDue({ bytes }: JournalFile, tables: Tables): boolean {
    if (this.compaction || bytes < this.compactAt) return false
    const live = [...tables.named().values()].reduce((sum, { size }) => sum + size, 0)
    return this.obsolete >= live || bytes >= OVERDUE * this.compactAt
  }

  private refuse(batch: Batch, error: unknown): void {
    const full = codeOf(error) === 'ENOSPC' || codeOf(error) === 'EDQUOT'
    const cause = full ? 'the disk is full. Free some space' : `${messageOf(error)}. Check the disk`
    const trouble = `Nothing was changed, because ${this.options.path} cannot be written: ${cause}, then try again.`
    if (!this.trouble) this.options.log.error({}, trouble)
    this.trouble = trouble
    // Later changes were made on top of the failed ones, so they go too, newest first.
    const refusal = new ZygoteError(trouble, 'unavailable')
    this.pending.rollBack(refusal)
    this.pending = new Batch()
    batch.rollBack(refusal)
  }

  private async compact(rows: Iterable<Change[]>, since: number): Promise<void> {
    try {
      this.compacted = { snapshot: await writeSnapshot(`${this.options.path}.new`, rows), since }
      this.startWriter()
    } catch (error) {
      this.postponeCompaction(error, since)
    }
  }

  private async finishCompaction(
    file: JournalFile,
    done: { snapshot: Snapshot; since: number },
  ): Promise<void> {
    this.compacted = undefined
    try {
      await file.switchTo(done.snapshot, done.since)
      this.planCompaction(done.snapshot.bytes)
    } catch (error) {
      this.postponeCompaction(error, file.bytes)
    }
  }

  private postponeCompaction(error: unknown, bytes: number): void {
    this.options.log.warn(
      {},
      `Could not compact ${this.options.path}, which loses nothing: ${messageOf(error)}`,
    )
    this.planCompaction(bytes)
  }

  private planCompaction(bytes: number): void {
    this.compaction = undefined
    if (this.compactAt !== Infinity)
      this.compactAt = bytes + Math.max(bytes, this.options.compactAfter ?? 24_000_000)
  }
}
