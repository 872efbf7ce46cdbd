import * as z from 'zod'
import { isParams, type Params } from '../base/params.js'
import type { Secret } from '../base/secret.js'
import { parseSize } from '../base/size.js'
import { oneLine } from '../base/text.js'
import { parseDuration } from '../base/time.js'
import { parseCidr, parseIpv4, parseRange } from '../net/ipv4.js'
import { parseMac } from '../net/mac.js'

// The kinds of value that a site's files hold. Each accepts the ways that people write it.

const scalar = z.union([z.string(), z.number(), z.boolean()], {
  error: (issue) => expected('one value', issue.input),
})

export function expected(what: string, input: unknown): string {
  if (input === undefined) return `is missing; it must be ${what}.`
  const found = Array.isArray(input) ? 'a list' : isParams(input) ? 'a mapping' : JSON.stringify(input)
  return `must be ${what}, not ${found}.`
}

/** A value read from text by `parse`. `what` completes "must be …". */
export function parsed<T>(what: string, parse: (text: string) => T | undefined): z.ZodType<T> {
  return z
    .union(scalar.options, { error: (issue) => expected(what, issue.input) })
    .transform((input, context) => {
      const value = parse(String(input).trim())
      if (value === undefined) context.addIssue({ code: 'custom', message: expected(what, input) })
      return value as T
    })
    .describe(what)
}

export function choice<const T extends readonly string[]>(...values: T): z.ZodType<T[number]> {
  const what = `${values.slice(0, -1).join(', ')} or ${values.at(-1) ?? ''}`
  return parsed(what, (text) => values.find((value) => value === text.toLowerCase())).meta({
    enum: [...values],
  })
}

export function whole(least: number, most: number): z.ZodType<number> {
  return parsed(`a whole number from ${least} to ${most}`, (text) =>
    /^-?\d+$/.test(text) && Number(text) >= least && Number(text) <= most ? Number(text) : undefined,
  )
}

export function parseFlag(text: string): boolean | undefined {
  return /^(true|yes|on)$/i.test(text) ? true : /^(false|no|off)$/i.test(text) ? false : undefined
}

export const text = parsed('some text', (value) => value || undefined)
export const name = parsed('one line of text', (value) =>
  value !== '' && oneLine(value) === value ? value : undefined,
)
export const flag = parsed('true or false', parseFlag)
export const ip = parsed('an IPv4 address such as 192.0.2.1', parseIpv4)
export const cidr = parsed('an address with its prefix length, such as 192.0.2.1/24', parseCidr)
export const range = parsed('two addresses, lowest first, such as 192.0.2.100-192.0.2.200', parseRange)
export const mac = parsed('a MAC address such as 52:54:00:12:34:56', parseMac)
export const duration = parsed('a time such as 90s, 10m or 1h', parseDuration)
export const size = parsed('a size such as 500MB or 20GB', parseSize)
export const sha256 = parsed(
  'a SHA-256 checksum of 64 hex digits',
  (value) => /^(?:sha256:)?([0-9a-f]{64})$/.exec(value.toLowerCase())?.[1],
)
export const url = parsed('an http:// or https:// URL', (value) =>
  /^https?:\/\//i.test(value) && URL.canParse(value) ? value : undefined,
)

export const params: z.ZodType<Params> = z.record(z.string(), z.unknown(), {
  error: (issue) => expected('a mapping of names to values', issue.input),
})

/** A list, or one item by itself. */
export function oneOrMore<T>(item: z.ZodType<T>): z.ZodType<T[]> {
  return z
    .preprocess((input) => (Array.isArray(input) || input === undefined ? input : [input]), z.array(item))
    .meta({ oneOrMore: true })
}

/** A list in which a faulty item becomes a hole, so that the others keep their positions. */
export function list<T>(item: z.ZodType<T>): z.ZodType<(T | undefined)[]> {
  return z.array(item.optional(), { error: (issue) => expected('a list', issue.input) }).default([])
}

export function byName<T>(item: z.ZodType<T>): z.ZodType<Record<string, T>> {
  return z.record(z.string(), item, { error: (issue) => expected('a mapping', issue.input) }).default({})
}

/** `key:` with nothing after it is the same as no key. */
export function withoutBlanks(input: unknown): unknown {
  if (input === null) return {}
  return isParams(input)
    ? Object.fromEntries(Object.entries(input).filter(([, value]) => value !== null))
    : input
}

/** A mapping with these keys and no others. The issue for an unknown key lists the known ones. */
export function section<Shape extends z.ZodRawShape>(shape: Shape): z.ZodType<z.output<z.ZodObject<Shape>>> {
  const error = (issue: z.core.$ZodRawIssue): string =>
    issue.code === 'unrecognized_keys' ? Object.keys(shape).join(' ') : expected('a mapping', issue.input)
  return z.preprocess(withoutBlanks, z.strictObject(shape, { error }))
}

/** Text, or `{ env: NAME }` to keep it out of the file. */
export const secret: z.ZodType<Secret> = z
  .union([scalar, z.strictObject({ env: z.string() })], { error: 'must be text or { env: NAME }.' })
  .transform((input) => (typeof input === 'object' ? input : { text: String(input) }))
