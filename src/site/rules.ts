import type * as z from 'zod'
import { parseMac } from '../net/mac.js'
import * as field from './fields.js'
import { assignable } from './hosts.js'
import type { Place } from './problems.js'

export interface Glob {
  readonly source: string
  test(text: string): boolean
}

/** `*` is any text, slashes too; `?` is one character; `[0-9]` is one of a set. Letter case does not matter. */
export function compileGlob(source: string): Glob | undefined {
  try {
    // Each piece between stars has a fixed length, so the first place it fits is always the best, and
    // no text that a client sends can make a match slow.
    const pieces = source.split('*').map((piece, index, all) => {
      const pattern = piece.replace(/\[!?[^\]]+\]|[^\w ]/g, (token) =>
        token.length > 1 ? token.replace(/^\[!/, '[^') : token === '?' ? '.' : `\\${token}`,
      )
      return new RegExp(`${index === 0 ? '^' : ''}${pattern}${index === all.length - 1 ? '$' : ''}`, 'gis')
    })
    const test = (text: string): boolean => {
      let from = 0
      return pieces.every((piece) => {
        piece.lastIndex = from
        const found = piece.test(text)
        from = piece.lastIndex
        return found
      })
    }
    return { source, test }
  } catch {
    return undefined
  }
}

const globs = field.oneOrMore(field.parsed('a pattern such as "Dell*"', compileGlob)).optional()

// MACs are matched as bare digits, so that a pattern can be in any spelling.
const macGlob = field.parsed('a MAC address or a pattern such as "52:54:00:*"', (text) => {
  const digits = (parseMac(text) ?? text).replace(/[-:. ](?![^[]*\])/g, '')
  return /^([0-9a-f]{12}|(?=.*[*?[])[0-9a-f*?[\]!-]+)$/i.test(digits) ? compileGlob(digits) : undefined
})

const matchSchema = field.section({
  mac: field.oneOrMore(macGlob).optional(),
  arch: globs,
  architecture: globs,
  platform: globs,
  vendor_class: globs,
  user_class: globs,
  serial: globs,
  manufacturer: globs,
  product: globs,
  circuit_id: globs,
  remote_id: globs,
})

export type MatchKey = keyof z.output<typeof matchSchema>

export const ruleSchema = field.section({ name: field.text.optional(), match: matchSchema, ...assignable })

export type Rule = z.output<typeof ruleSchema> & { readonly place: Place }
