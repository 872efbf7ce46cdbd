import { join } from 'node:path'
import { isDeepStrictEqual } from 'node:util'
import { isParams, type Params } from '../../base/params.js'
import type { Site } from '../site.js'
import type { IdentifierHook } from './identifier.js'
import type { Hook, SiteCode } from './site-code.js'

/** Runs the identifier and returns what it changed. */
export async function identify(
  params: Params,
  site: Site,
  code: SiteCode,
  given: IdentifierHook | undefined,
): Promise<{ changes: Params; removed: string[] }> {
  const path = site.identifier ?? join(site.paths.config, 'identifier.js')
  const hook = (given as Hook | undefined) ?? (await code.load(path))
  const after = await code.run(path, async () => {
    const copy = structuredClone(params)
    // By shape and not by `instanceof`, because a site may import another copy of this package.
    const isClass = typeof (hook.prototype as { identify?: unknown } | undefined)?.identify === 'function'
    const Class = hook as unknown as new (params: Params) => { identify(params: Params): unknown }
    const returned = (await (isClass ? new Class(copy).identify(copy) : hook(copy))) ?? copy
    if (!isParams(returned)) throw new Error('The identifier must return an object of parameters')
    return JSON.parse(JSON.stringify(returned)) as Params
  })
  return {
    changes: Object.fromEntries(
      Object.entries(after).filter(([key, value]) => !isDeepStrictEqual(value, params[key])),
    ),
    removed: Object.keys(params).filter((key) => !(key in after)),
  }
}
