import { createLogger } from '../base/log.js'
import { checkSources, type CheckResult } from '../diagnose/check.js'
import type { IdentifierHook } from '../site/hooks/identifier.js'
import { sitePaths, type SiteLocation } from '../site/paths.js'
import { readSite, type Site } from '../site/site.js'
import { EmbeddedStore } from '../store/embedded/embedded.js'
import { createCore, type Core } from './core.js'

/** A site with no server: nothing is logged or written. With `state`, it starts from a copy of that folder's. */
export async function offlineCore(
  site: Site,
  { state, identifier }: { state?: string | undefined; identifier?: IdentifierHook } = {},
): Promise<Core> {
  return createCore({
    site: () => site,
    store: await EmbeddedStore.inMemory(state),
    log: createLogger({ level: 'silent' }),
    clock: Date.now,
    identifier,
  })
}

/** Finds every mistake in a site that can be found without a machine. */
export async function checkSite(location: SiteLocation): Promise<CheckResult> {
  const { site, problems } = readSite(sitePaths(location))
  // The site's identifier is for real machines, and may call out.
  return checkSources(await offlineCore(site, { identifier: (params) => params }), problems)
}
