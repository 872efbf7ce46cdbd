import type * as z from 'zod'
import { ZygoteError } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import { reveal } from '../base/secret.js'
import type { Clock } from '../base/time.js'
import { ANY, LOOPBACK, type Ipv4 } from '../net/ipv4.js'
import * as field from './fields.js'
import type { IdentifierHook } from './hooks/identifier.js'
import { MODES, networkSchema, uplink, type Mode, type NetworkSettings } from './networks.js'
import type { SiteLocation } from './paths.js'
import type { Site } from './site.js'

/** The flags of `zygote serve`, and a few things that only a program can give. */
export interface ServerOptions extends SiteLocation {
  /** Serve these interfaces instead of those in config/zygote.yml. Settings that the file has for them still apply. */
  readonly interface?: string | readonly string[] | undefined
  /** An address with its prefix length, to put on the one interface. */
  readonly address?: string | undefined
  readonly mode?: Mode | undefined
  /** Route the served interfaces out through this one. `auto` is the one with the default route. */
  readonly share?: string | undefined
  /** The HTTP port; 0 for any that is free. */
  readonly port?: number | undefined
  /** More addresses for HTTP, beyond loopback and the served interfaces. `0.0.0.0` is all. */
  readonly listen?: string | readonly string[] | undefined
  /** The administration token, in place of `ZYGOTE_TOKEN`. */
  readonly token?: string | undefined
  /** A PostgreSQL URL, in place of `ZYGOTE_STORE` and `store` in config/zygote.yml. */
  readonly store?: string | undefined
  /** In place of config/identifier.js. */
  readonly identifier?: IdentifierHook | undefined
  /** A pino logger, or `false` for silence. By default, standard error. */
  readonly log?: Logger | false | undefined
  readonly clock?: Clock | undefined
}

export interface Plan {
  readonly port: number
  readonly store: string | undefined
  readonly share: string | undefined
  readonly listen: readonly Ipv4[]
  readonly links: readonly (NetworkSettings & { readonly interface: string })[]
  readonly relayed: readonly NetworkSettings[]
}

function read<T>(flag: string, schema: z.ZodType<T>, value: unknown): T {
  const result = schema.safeParse(value)
  if (!result.success) throw new ZygoteError(`--${flag} ${result.error.issues[0]?.message ?? ''}`, 'invalid')
  return result.data
}

/** Lays the options over the site's settings. */
export function planServer(options: ServerOptions, { settings, networks }: Site): Plan {
  const named = [...new Set([options.interface ?? []].flat())]
  const address = read('address', field.cidr.optional(), options.address)
  const mode = read('mode', field.choice(...MODES).optional(), options.mode)
  const links = (named.length > 0 ? named : networks.flatMap((network) => network.interface ?? [])).map(
    (name) => {
      const own = networks.find((network) => network.interface === name) ?? networkSchema.parse({})
      return { ...own, interface: name, address: address ?? own.address, mode: mode ?? own.mode }
    },
  )
  if (address && links.length !== 1) {
    throw new ZygoteError(
      '--address needs exactly one --interface; for several, give each its "address" in config/zygote.yml.',
      'invalid',
    )
  }
  const share = read('share', uplink.optional(), options.share)
  if (share !== undefined && (links.length === 0 || links.some((link) => link.interface === share)))
    throw new ZygoteError(
      '--share names the way out, and needs another --interface for the machines.',
      'invalid',
    )
  const listen = [
    LOOPBACK,
    ...settings.http.listen,
    ...read('listen', field.oneOrMore(field.ip).default([]), options.listen),
  ]
  return {
    port: read('port', field.whole(0, 65535).default(settings.http.port), options.port),
    listen: listen.includes(ANY) ? [ANY] : listen,
    store:
      options.store ?? (process.env.ZYGOTE_STORE || (settings.store && reveal(settings.store, 'The store'))),
    share,
    links,
    relayed: networks.filter((network) => network.interface === undefined),
  }
}
