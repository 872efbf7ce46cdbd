import { existsSync, readdirSync, realpathSync, statSync, type Stats } from 'node:fs'
import { join, sep } from 'node:path'

export interface FoundFile {
  readonly path: string
  readonly stats: Stats
}

/** Whether a relative path only descends: no empty, hidden or `..` part. */
export function isPlainPath(name: string): boolean {
  return !/[\0\\]/.test(name) && name.split('/').every((part) => part !== '' && !part.startsWith('.'))
}

/** The regular file `name` below `root`. Symbolic links count only while they stay below `root`. */
export function fileWithin(root: string, name: string): FoundFile | undefined {
  if (!isPlainPath(name)) return undefined
  try {
    const stats = statSync(join(root, name), { throwIfNoEntry: false })
    if (!stats?.isFile()) return undefined
    const path = realpathSync.native(join(root, name))
    return path.startsWith(realpathSync.native(root) + sep) ? { path, stats } : undefined
  } catch {
    // Too long, not a folder, a loop of links or no permission: to a client, all are "no such file".
    return undefined
  }
}

/** The spelling that `name` has on disk, for clients that change its letter case. */
export function spellingWithin(root: string, name: string): string | undefined {
  const found: string[] = []
  for (const part of name.split('/')) {
    const entries = listFolder(join(root, ...found))
    const match = entries.includes(part)
      ? part
      : entries.find((entry) => entry.toLowerCase() === part.toLowerCase())
    if (match === undefined) return undefined
    found.push(match)
  }
  return found.join('/')
}

/** The visible names in a folder, sorted; none if it cannot be read. */
export function listFolder(path: string): string[] {
  try {
    return readdirSync(path)
      .filter((name) => !name.startsWith('.'))
      .sort()
  } catch {
    return []
  }
}

/** Changes whenever the file is written or replaced. */
export function versionOf(stats: Stats): string {
  return `${stats.ino}-${stats.size}-${stats.mtimeMs}-${stats.ctimeMs}`
}

export function isFolder(path: string): boolean {
  return existsSync(path) && statSync(path).isDirectory()
}
