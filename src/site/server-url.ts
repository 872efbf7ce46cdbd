import type { Settings } from './settings.js'

/** The base of every URL that machines are given: `http.url`, else `BOOT_SERVER`, else `host` and `port`. */
export function serverUrl({ url }: Settings['http'], host: string, port: number): string {
  const base = (url ?? process.env.BOOT_SERVER)?.replace(/\/+$/, '') || host
  if (base !== host && /^https?:\/\//i.test(base)) return base
  return `http://${base}${/:\d+$/.test(base) || port === 80 ? '' : `:${port}`}`
}
