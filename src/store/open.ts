import type { Logger } from '../base/log.js'
import { EmbeddedStore } from './embedded/embedded.js'
import type { Retention, Store } from './store.js'

export interface StoreOptions {
  /** The state folder. */
  readonly folder: string
  /** `ZYGOTE_STORE`, or `store` in config/zygote.yml. */
  readonly url: string | undefined
  readonly log: Logger
  readonly retention?: Retention
}

export async function openStore({ url, ...options }: StoreOptions): Promise<Store> {
  if (url === undefined) return EmbeddedStore.open(options)
  // The driver is loaded only for those who use it.
  const { PostgresStore } = await import('./postgres/postgres.js')
  return PostgresStore.open({ ...options, url })
}
