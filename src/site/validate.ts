import type * as z from 'zod'
import type { Params } from '../base/params.js'
import { didYouMean } from '../base/suggest.js'
import type { Problems } from './problems.js'
import type { Path, Source } from './formats/yaml.js'

const MOST_ROUNDS = 8

/**
 * Reports every mistake, then takes the faulty parts out and returns the rest, so that later checks
 * can still run. Undefined if nothing is left. `within` is the key that the source stands under.
 */
export function validate<T>(
  schema: z.ZodType<T>,
  source: Source,
  problems: Problems,
  within?: string,
): T | undefined {
  let data = source.value
  for (let round = 0; round < MOST_ROUNDS; round++) {
    const result = schema.safeParse(data)
    if (result.success) return result.data
    const faults = result.error.issues.flatMap((issue) => describe(issue, within))
    if (round === 0) data = structuredClone(data)
    // Later rounds only find the consequences of what was taken out.
    if (round === 0) for (const { path, message } of faults) problems.error(source.at(path), message)
    if (!faults.every(({ path }) => remove(data, path)) && round > 0) break
  }
  return undefined
}

function describe(issue: z.core.$ZodIssue, within: string | undefined): { path: Path; message: string }[] {
  const name = formatPath(within === undefined ? issue.path : [within, ...issue.path])
  if (issue.code !== 'unrecognized_keys')
    return [{ path: issue.path, message: `${name || 'This file'} ${issue.message}` }]
  const known = issue.message.split(' ')
  return issue.keys.map((key) => ({
    path: [...issue.path, key],
    message: `Unknown key "${key}"${name && ` in ${name}`}.${didYouMean(key, known) || ` Known keys: ${known.join(', ')}.`}`,
  }))
}

/** Positions in lists are left out: the line number says which item is meant. */
function formatPath(path: Path): string {
  return path.filter((part) => typeof part === 'string').join('.')
}

/** Removes the deepest part of `path` that exists. False if none does. */
function remove(data: unknown, path: Path): boolean {
  const [key, ...rest] = path
  if (key === undefined || typeof data !== 'object' || data === null) return false
  const child = (data as Params)[key as string]
  if (child === undefined) return Array.isArray(data)
  return remove(child, rest) || Reflect.deleteProperty(data, key)
}
