import { createHash, randomUUID, timingSafeEqual } from 'node:crypto'

/** 122 random bits as 32 hex digits, which pass through iPXE, shells and kernel command lines unchanged. */
export function newSecret(): string {
  // randomUUID draws from a pool, which makes it many times cheaper than randomBytes.
  return randomUUID().split('-').join('')
}

/** A prefix and 12 random hex digits. Joined, so that it keeps no longer string alive. */
export function newId(prefix: string): string {
  return [prefix, randomUUID().slice(-12)].join('')
}

export function sameSecret(a: string, b: string): boolean {
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest()
  return timingSafeEqual(digest(a), digest(b))
}
