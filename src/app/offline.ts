import { createLogger } from '../base/log.js'
import type { IdentifierHook } from '../site/hooks/identifier.js'
import type { Site } from '../site/site.js'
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
