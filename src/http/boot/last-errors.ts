import { LRUCache } from 'lru-cache'
import { MINUTE } from '../../base/time.js'

/** iPXE does not show the body of an error, so it comes back and asks. By boot token or nonce. */
export type LastErrors = LRUCache<string, string>

export function createLastErrors(): LastErrors {
  return new LRUCache({ max: 2000, ttl: MINUTE })
}
