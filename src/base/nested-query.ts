import { createRequire } from 'node:module'
import type Qs from 'qs'

/** The library for queries that nest, as `a[b]=1` does. It brings dozens of modules, so it is loaded on first use. */
export function qs(): typeof Qs {
  return createRequire(import.meta.url)('qs') as typeof Qs
}
