import { mkdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { utimes } from 'node:fs/promises'
import { join } from 'node:path'
import { listFolder } from '../base/confine.js'

export interface CacheEntry {
  readonly format: 1
  readonly size: number
  readonly headers: Readonly<Record<string, string>>
  readonly fetchedAt: number
}

/** One upstream's cached files, each beside a JSON description. Deleting any of it is safe. */
export class CacheFolder {
  /** Least recently used first. */
  private readonly entries = new Map<string, CacheEntry>()
  /** The bytes that are set aside for downloads under way. */
  private reserved = 0

  constructor(private readonly folder: string) {
    mkdirSync(folder, { recursive: true })
    const names = listFolder(folder)
    const found = names.flatMap((name) =>
      name.endsWith('.json') ? (this.read(name.slice(0, -'.json'.length)) ?? []) : [],
    )
    for (const { key, entry } of found.sort((a, b) => a.usedAt - b.usedAt)) this.entries.set(key, entry)
    for (const name of names)
      if (!this.entries.has(name.replace(/\.json$/, '')))
        rmSync(join(folder, name), { force: true, recursive: true })
  }

  pathOf(key: string): string {
    return join(this.folder, key)
  }

  use(key: string): CacheEntry | undefined {
    const entry = this.entries.get(key)
    if (!entry) return undefined
    this.entries.delete(key)
    this.entries.set(key, entry)
    utimes(this.pathOf(key), new Date(), new Date()).catch(() => undefined)
    return entry
  }

  /** Sets room aside for a download, until `unreserve`. False if it cannot fit beside the others. */
  reserve(size: number, cap: number): boolean {
    if (this.reserved + size > cap) return false
    this.makeRoom(size, cap)
    this.reserved += size
    return true
  }

  unreserve(size: number): void {
    this.reserved -= size
  }

  /** Evicts until `size` more bytes fit, or nothing is left. */
  makeRoom(size: number, cap: number): void {
    let needed = [...this.entries.values()].reduce((sum, entry) => sum + entry.size, this.reserved + size)
    for (const [key, entry] of this.entries) {
      if (needed <= cap) return
      needed -= entry.size
      this.drop(key)
    }
  }

  /** Files a finished download, for which room has been made. */
  add(key: string, from: string, entry: CacheEntry): void {
    this.drop(key)
    renameSync(from, this.pathOf(key))
    this.describe(key, entry)
  }

  describe(key: string, entry: CacheEntry): void {
    writeFileSync(`${this.pathOf(key)}.json`, JSON.stringify(entry))
    this.entries.set(key, entry)
  }

  drop(key: string): void {
    this.entries.delete(key)
    for (const suffix of ['.json', '']) rmSync(this.pathOf(key) + suffix, { force: true })
  }

  private read(key: string): { key: string; entry: CacheEntry; usedAt: number } | undefined {
    try {
      const entry = JSON.parse(readFileSync(`${this.pathOf(key)}.json`, 'utf8')) as Partial<CacheEntry>
      const { size, mtimeMs } = statSync(this.pathOf(key))
      return entry.format === 1 && entry.size === size
        ? { key, entry: entry as CacheEntry, usedAt: mtimeMs }
        : undefined
    } catch {
      return undefined
    }
  }
}
