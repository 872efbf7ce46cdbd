import { createRequire } from 'node:module'
import { parse as parseFlat } from 'node:querystring'
import type Qs from 'qs'
import { ZygoteError } from './errors.js'
import type { Params } from './params.js'

export const DEEPEST_NESTING = 32
const MOST_FIELDS = 1000

/** The library for queries that nest, as `a[b]=1` does. It brings dozens of modules, so it is loaded on first use. */
export function qs(): typeof Qs {
  return createRequire(import.meta.url)('qs') as typeof Qs
}

/** A query string or form. `a[]=1&b[c]=2` nests, as it did under Rack. */
export function parseFields(text: string): Params {
  if (text === '') return {}
  if (text.length > MOST_FIELDS && text.split('&', MOST_FIELDS + 1).length > MOST_FIELDS) {
    throw new ZygoteError(`A query or form may have at most ${MOST_FIELDS} fields.`, 'too-large')
  }
  if (!/\[|%5b/i.test(text)) return parseFlat(text)
  try {
    return qs().parse(text, { depth: DEEPEST_NESTING, strictDepth: true, arrayLimit: MOST_FIELDS })
  } catch {
    throw tooDeep()
  }
}

export function tooDeep(): ZygoteError {
  return new ZygoteError(`Parameters may nest at most ${DEEPEST_NESTING} levels deep.`, 'invalid')
}

export function decodePath(path: string): string {
  try {
    return decodeURIComponent(path)
  } catch {
    throw new ZygoteError('The path has a "%" that is not followed by two hex digits of UTF-8.', 'invalid')
  }
}
