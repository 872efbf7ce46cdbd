import { createHash } from 'node:crypto'
import { createReadStream } from 'node:fs'
import { pipeline } from 'node:stream/promises'
import { versionOf, type FoundFile } from '../base/confine.js'
import { ZygoteError } from '../base/errors.js'

export interface Checksum {
  readonly algorithm: 'md5' | 'sha256' | 'sha512'
  readonly hex: string
}

const BY_LENGTH: Partial<Record<number, Checksum['algorithm']>> = { 32: 'md5', 64: 'sha256', 128: 'sha512' }

/** From hex digits, which may follow the algorithm's name as in `sha256:…`. */
export function parseChecksum(text: string, arg: string): Checksum {
  const [, named, hex = ''] = /^(?:(\w+)[:=]\s*)?([\da-f]+)$/.exec(text.toLowerCase().replace('-', '')) ?? []
  const algorithm = BY_LENGTH[hex.length]
  if (!algorithm || (named ?? algorithm) !== algorithm)
    throw new ZygoteError(
      `${arg} must be an MD5, SHA-256 or SHA-512 sum in hex, not ${JSON.stringify(text)}.`,
    )
  return { algorithm, hex }
}

/** Reads each version of a file once for each algorithm. */
export class Checksums {
  private readonly known = new Map<string, { version: string; sum: Promise<Checksum> }>()

  of(file: FoundFile, algorithm: Checksum['algorithm']): Promise<Checksum> {
    const [key, version] = [`${algorithm} ${file.path}`, versionOf(file.stats)]
    const last = this.known.get(key)
    if (last?.version === version) return last.sum
    const hash = createHash(algorithm)
    const sum = pipeline(createReadStream(file.path), hash).then(() => ({
      algorithm,
      hex: hash.digest('hex'),
    }))
    sum.catch(() => this.known.delete(key))
    this.known.set(key, { version, sum })
    return sum
  }
}
