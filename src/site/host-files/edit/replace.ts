import { chownSync, existsSync, mkdirSync, realpathSync, renameSync, rmSync, statSync } from 'node:fs'
import { mkdtemp, open, rm } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import { codeOf, ZygoteError } from '../../../base/errors.js'
import { SECOND } from '../../../base/time.js'
import { fileVersion } from '../cache.js'

const LOCK = '.hosts.lock'
/** Longer than the largest file takes. A lock that is older was left by a crash. */
const STALE_MS = 50 * SECOND

/** Root may write anything, and should still respect a file that someone has made read-only. */
function checkWritable(path: string): void {
  if ((statSync(path).mode & 0o222) === 0)
    throw Object.assign(new Error(`${path} is read-only`), { code: 'EACCES' })
}

/** Runs `task` while no other appliance that shares this folder changes its hosts. */
export async function withLock<T>(config: string, signal: AbortSignal, task: () => Promise<T>): Promise<T> {
  const lock = join(config, LOCK)
  if (!existsSync(config)) {
    checkWritable(dirname(config))
    mkdirSync(config, { recursive: true })
    const { uid, gid } = statSync(dirname(config))
    if (process.getuid?.() === 0) chownSync(config, uid, gid)
  }
  checkWritable(config)
  for (;;) {
    try {
      mkdirSync(lock)
      break
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw error
      const since = statSync(lock, { throwIfNoEntry: false })?.mtimeMs ?? Date.now()
      if (Math.abs(Date.now() - since) > STALE_MS) rmSync(lock, { recursive: true, force: true })
      else await delay(20, undefined, { signal })
    }
  }
  try {
    return await task()
  } finally {
    rmSync(lock, { recursive: true, force: true })
  }
}

export interface Replacement {
  readonly config: string
  readonly name: string
  readonly bytes: Buffer
  /** Of the files that the new bytes were worked out from, by name. */
  readonly versions: ReadonlyMap<string, string | undefined>
  /** Is given a folder that holds the new file, and throws if that must not take the old one's place. */
  readonly approve: (folder: string) => Promise<void>
}

/** Replaces a file in one step, keeping its mode, its owner and a symbolic link to it. */
export async function replaceFile({ config, name, bytes, versions, approve }: Replacement): Promise<void> {
  const isNew = !existsSync(join(config, name))
  const path = isNew ? join(config, name) : realpathSync(join(config, name))
  if (!isNew) checkWritable(path)
  const { uid, gid, mode } = statSync(isNew ? config : path)
  const folder = await mkdtemp(join(dirname(path), '.hosts-'))
  try {
    const file = await open(join(folder, name), 'wx', 0o600)
    try {
      await file.writeFile(bytes)
      const own = await file.stat()
      if ((own.uid !== uid || own.gid !== gid) && (!isNew || own.uid === 0)) await file.chown(uid, gid)
      await file.chmod(mode & (isNew ? 0o664 : 0o7777))
      await file.sync()
    } finally {
      await file.close()
    }
    await approve(folder)
    for (const [other, version] of versions)
      if (fileVersion(config, other) !== version)
        throw new ZygoteError(
          `config/${other} was edited just now, so nothing was written. Try again.`,
          'conflict',
        )
    renameSync(join(folder, name), path)
    const parent = await open(dirname(path))
    await parent.sync().catch(() => undefined)
    await parent.close()
  } finally {
    await rm(folder, { recursive: true, force: true })
  }
}
