import { spawnSync } from 'node:child_process'
import { closeSync, constants, ftruncateSync, openSync, readFileSync, writeSync } from 'node:fs'
import { join } from 'node:path'
import { codeOf, ZygoteError } from '../../base/errors.js'

/** Keeps a second process out of a state folder. Returns the function that lets go. */
export function lockFolder(folder: string): () => void {
  const fd = openSync(join(folder, 'lock'), constants.O_RDWR | constants.O_CREAT, 0o600)
  const holder = Number(readFileSync(fd, 'utf8'))
  // flock(1) locks the file that we hand it, and the lock stays with us. The kernel drops it when
  // this process ends, however it ends, so there is never a stale one.
  const flock = spawnSync('flock', ['-n', '3'], { stdio: ['ignore', 'ignore', 'ignore', fd] })
  if (flock.error ? isAlive(holder) : flock.status !== 0) {
    closeSync(fd)
    throw new ZygoteError(
      `The state in ${folder} is already in use by another Zygote${holder ? ` (process ${holder})` : ''}, so stop that one or choose another --dir.`,
      'conflict',
    )
  }
  try {
    writeSync(fd, String(process.pid).padEnd(16), 0)
  } catch {
    // A full disk must not stop us from starting: the number is only a courtesy.
  }
  return () => {
    ftruncateSync(fd)
    closeSync(fd)
  }
}

function isAlive(pid: number): boolean {
  try {
    return pid > 0 && process.kill(pid, 0)
  } catch (error) {
    return codeOf(error) === 'EPERM'
  }
}
