import type { Settings } from './settings.js'

/** The base of every URL that machines are given: `http.url`, else `BOOT_SERVER`, else `host` and `port`. */
export function serverUrl({ url }: Settings['http'], host: string, port: number): string {
  const named = url ?? process.env.BOOT_SERVER
  if (!named) return `http://${host}${/:\d+$/.test(host) || port === 80 ? '' : `:${port}`}`
  const base = named.replace(/\/+$/, '')
  if (/^https?:\/\//i.test(base)) return base
  return `http://${base}${/:\d+$/.test(base) || port === 80 ? '' : `:${port}`}`
}
