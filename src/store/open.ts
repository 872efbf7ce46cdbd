import type { Logger } from '../base/log.js'
import { EmbeddedStore } from './embedded.js'
import type { Store } from './store.js'

export interface StoreOptions {
  /** The state folder. */
  readonly folder: string
  /** `ZYGOTE_STORE`, or `store` in config/zygote.yml. */
  readonly url: string | undefined
  readonly log: Logger
}

export function openStore(options: StoreOptions): Promise<Store> {
  return EmbeddedStore.open(options)
}
