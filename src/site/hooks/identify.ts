import { join } from 'node:path'
import { isDeepStrictEqual } from 'node:util'
import { isParams, type Params } from '../../base/params.js'
import type { Site } from '../site.js'
import type { Hook, Task } from './calls.js'
import type { IdentifierHook } from './identifier.js'
import type { SiteCode } from './site-code.js'

export const IDENTIFY: Task<Params, Params> = {
  name: 'identify',
  run: (params, hook) => callIdentifier(hook as Hook, params),
}

async function callIdentifier(hook: Hook, params: Params): Promise<Params> {
  const copy = structuredClone(params)
  // By shape and not by `instanceof`, because a site may import another copy of this package.
  const isClass = typeof (hook.prototype as { identify?: unknown } | undefined)?.identify === 'function'
  const Class = hook as unknown as new (params: Params) => { identify(params: Params): unknown }
  const returned = (await (isClass ? new Class(copy).identify(copy) : hook(copy))) ?? copy
  if (!isParams(returned)) throw new Error('The identifier must return an object of parameters')
  return JSON.parse(JSON.stringify(returned)) as Params
}

/** Runs the identifier and returns what it changed. */
export async function identify(
  params: Params,
  site: Site,
  code: SiteCode,
  given: IdentifierHook | undefined,
): Promise<{ changes: Params; removed: string[] }> {
  const path = site.identifier ?? join(site.paths.config, 'identifier.js')
  const after = await (given
    ? code.runHere({ ...IDENTIFY, run: () => callIdentifier(given as Hook, params) }, params, path)
    : code.run(IDENTIFY, params, path, await code.load(path)))
  return {
    changes: Object.fromEntries(
      Object.entries(after).filter(([key, value]) => !isDeepStrictEqual(value, params[key])),
    ),
    removed: Object.keys(params).filter((key) => !(key in after)),
  }
}
