import { createHash } from 'node:crypto'
import { createReadStream, statSync } from 'node:fs'
import { open, rm } from 'node:fs/promises'
import { setTimeout as delay } from 'node:timers/promises'
import { messageOf, ZygoteError } from '../base/errors.js'
import { httpFetch } from '../net/http-fetch.js'
import { declaredSize } from './cache.js'

export type OnProgress = (done: number, total: number | undefined) => void

const TRIES = 4
const IDLE_MS = 30_000

const bitsOf = (sum: string | undefined): number => (sum?.length === 128 ? 512 : 256)

export function sha256Of(path: string): Promise<string> {
  return checksumOf(path, undefined)
}

/** A file's SHA-256, or its SHA-512 if that is what it will be compared with. */
export async function checksumOf(path: string, expected: string | undefined): Promise<string> {
  const hash = createHash(`sha${bitsOf(expected)}`)
  for await (const chunk of createReadStream(path, { highWaterMark: 1 << 20 })) hash.update(chunk as Buffer)
  return hash.digest('hex')
}

export function checksumMismatch(what: string, expected: string, actual: string): ZygoteError {
  return new ZygoteError(
    `${what} does not match its checksum: its SHA-${bitsOf(expected)} is ${actual}, not ${expected}. It was not installed.`,
  )
}

function sizeOf(path: string): number {
  return statSync(path, { throwIfNoEntry: false })?.size ?? 0
}

/**
 * Downloads to `partial`, going on from what is already there, and returns its checksum. What is
 * left after a broken connection stays for the next try; a file that fails `checksum` does not.
 */
export async function download(
  url: string,
  partial: string,
  checksum: string | undefined,
  onProgress: OnProgress,
): Promise<string> {
  // Without a checksum, nothing would show that the two halves are of different files.
  if (checksum === undefined) await rm(partial, { force: true })
  let inherited = sizeOf(partial) > 0
  for (let tries = 1; ; tries++) {
    try {
      await pull(url, partial, onProgress)
    } catch (error) {
      if (error instanceof ZygoteError) throw error
      if (tries >= TRIES || sizeOf(partial) === 0)
        throw new ZygoteError(`Cannot download ${url}: ${messageOf(error)}. Run the command again to resume.`)
      await delay(100 * 2 ** tries)
      continue
    }
    const actual = await checksumOf(partial, checksum)
    if (checksum === undefined || actual === checksum) return actual
    await rm(partial)
    if (!inherited) throw checksumMismatch(url, checksum, actual)
    inherited = false
  }
}

async function pull(url: string, partial: string, onProgress: OnProgress): Promise<void> {
  const abort = new AbortController()
  const idle = setTimeout(() => abort.abort(new Error('the server stopped answering')), IDLE_MS)
  try {
    const have = sizeOf(partial)
    const response = await httpFetch(url, {
      signal: abort.signal,
      verbatim: true,
      headers: have > 0 ? { range: `bytes=${have}-` } : {},
    })
    if (!response.ok) {
      await response.body?.cancel()
      // There is nothing beyond what we have.
      if (response.status === 416 && have > 0) return
      throw new ZygoteError(`Cannot download ${url}: the server answered ${response.status}.`)
    }
    let done = response.status === 206 ? have : 0
    const rest = declaredSize(response)
    const total = rest === undefined ? undefined : done + rest
    const file = await open(partial, done > 0 ? 'a' : 'w')
    try {
      for await (const chunk of (response.body ?? []) as AsyncIterable<Uint8Array>) {
        await file.writeFile(chunk)
        idle.refresh()
        onProgress((done += chunk.length), total)
      }
      await file.datasync()
    } finally {
      await file.close()
    }
  } finally {
    clearTimeout(idle)
  }
}
