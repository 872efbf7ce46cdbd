import { LRUCache } from 'lru-cache'
import { MINUTE } from '../base/time.js'

/**
 * iPXE does not show the body of an error, so it comes back and asks, perhaps another appliance.
 * By boot token or nonce. No verb rejects: while the store is away, an appliance knows its own.
 */
export interface LastErrors {
  set(key: string, message: string): Promise<void>
  get(key: string): Promise<string | undefined>
  delete(key: string): Promise<void>
}

export const KEPT_ERRORS = { max: 2000, ttl: MINUTE } as const

export function lastErrorsInMemory(): LastErrors {
  const kept = new LRUCache<string, string>(KEPT_ERRORS)
  return {
    set: (key, message) => Promise.resolve(void kept.set(key, message)),
    get: (key) => Promise.resolve(kept.get(key)),
    delete: (key) => Promise.resolve(void kept.delete(key)),
  }
}
