import type * as z from 'zod'
import { HOUR, SECOND } from '../base/time.js'
import { bmcDefaultsSchema } from './bmc.js'
import * as field from './fields.js'
import { hostSchema } from './hosts.js'
import { networkSchema } from './networks.js'
import { ruleSchema } from './rules.js'
import { webhookSchema } from './webhooks.js'

export const DEFAULT_PORT = 7000

const DEFAULT_CACHE_BYTES = 10_000_000_000

const cacheSize = field.parsed('true, false or a size such as 20GB', (text) => {
  const wanted = field.parseFlag(text)
  return wanted === undefined ? field.size.safeParse(text).data : Number(wanted) * DEFAULT_CACHE_BYTES
})

export const upstreamSchema = field.section({
  url: field.url,
  headers: field.byName(field.secret),
  public: field.flag.default(false),
  cache: cacheSize.default(0),
  fresh: field.duration.default(HOUR),
  timeout: field.duration.default(30 * SECOND),
})

export type UpstreamSettings = z.output<typeof upstreamSchema>

const secureBoot = field.parsed(
  'auto, grub, true or false',
  (text) => field.parseFlag(text) ?? (['auto', 'grub'] as const).find((word) => word === text.toLowerCase()),
)

const loaderName = field.text.optional()

/** The schema of config/zygote.yml. */
export const settingsSchema = field.section({
  http: field
    .section({
      port: field.whole(0, 65535).default(DEFAULT_PORT),
      url: field.url.optional(),
      listen: field.oneOrMore(field.ip).default([]),
      tls: field
        .section({ cert: field.text, key: field.text, port: field.whole(0, 65535).default(7443) })
        .optional(),
    })
    .prefault({}),
  tftp: field.section({ blksize: field.whole(512, 65464).optional() }).prefault({}),
  networks: field.list(networkSchema),
  boot: field
    .section({
      chainload: field.choice('auto', 'always').default('auto'),
      unknown: field.choice('menu', 'local', 'ignore').default('menu'),
      fast: field.flag.default(true),
      secure_boot: secureBoot.default('auto'),
      snponly: field.flag.optional(),
      loaders: field
        .section({
          bios: loaderName,
          'efi-x86': loaderName,
          'efi-x86_64': loaderName,
          'efi-arm32': loaderName,
          'efi-arm64': loaderName,
          'efi-riscv64': loaderName,
          rpi: loaderName,
        })
        .prefault({}),
      local: field.section({ bios: field.text.optional(), efi: field.text.optional() }).prefault({}),
    })
    .prefault({}),
  handlers: field.section({ timeout: field.duration.default(5 * SECOND) }).prefault({}),
  hosts: field.list(hostSchema),
  rules: field.list(ruleSchema),
  upstreams: field.byName(upstreamSchema),
  bmc: bmcDefaultsSchema.prefault({}),
  syslog: field.flag.default(true),
  webhooks: field.list(webhookSchema),
  store: field.secret.optional(),
})

export type Settings = Omit<z.output<typeof settingsSchema>, 'networks' | 'hosts' | 'rules'>
