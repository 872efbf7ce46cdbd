import { BlockList, isIP } from 'node:net'
import { networkInterfaces } from 'node:os'
import { unescape } from 'node:querystring'

export interface SocksTerms {
  readonly version: 4 | 5
  /** The proxy looks names up, and not this host. */
  readonly resolves: boolean
  readonly user: string
  readonly password: string
}

export interface WebProxy {
  /** For errors, so without its password. */
  readonly name: string
  readonly isTls: boolean
  readonly host: string
  readonly port: number
  readonly headers: Readonly<Record<string, string>>
  readonly socks: SocksTerms | undefined
}

export const hostOf = (url: URL): string => url.hostname.replace(/^\[|\]$/g, '')
export const portOf = (url: URL): number => Number(url.port || (url.protocol === 'https:' ? 443 : 80))

export function basicAuthentication({ username, password }: URL): string {
  return `Basic ${Buffer.from(unescape(`${username}:${password}`)).toString('base64')}`
}

/** The proxy that curl would use, except that this host itself is always reached directly. */
export function proxyFor(url: URL, env: NodeJS.ProcessEnv = process.env): WebProxy | undefined {
  // curl ignores HTTP_PROXY, because CGI sets it from a request's header.
  const own = url.protocol === 'https:' ? ['https_proxy', 'HTTPS_PROXY'] : ['http_proxy']
  const variable = [...own, 'all_proxy', 'ALL_PROXY'].find((name) => env[name])
  if (variable === undefined) return undefined
  const host = hostOf(url).replace(/\.$/, '')
  if (isThisHost(host) || isListed(host, [env.no_proxy, env.NO_PROXY].find(Boolean) ?? '')) return undefined

  const given = env[variable]?.trim() ?? ''
  const text = given.includes('://') ? given : `http://${given}`
  if (!/^(https?|socks(4a?|5h?)?):/i.test(text) || !URL.canParse(text))
    throw new Error(`${variable} is not the URL of an http://, https:// or SOCKS proxy`)
  const proxy = new URL(text)
  const isTls = proxy.protocol === 'https:'
  const [isSocks, version, resolves] = /^socks(\d?)([ah]?)/.exec(proxy.protocol) ?? []
  // URL drops a port of 80, and curl's default is another.
  const port = isTls || /:\d+(\/[^@]*)?$/.test(text) ? portOf(proxy) : 1080
  return {
    name: `the proxy ${proxy.hostname}:${port} in ${variable}`,
    isTls,
    host: hostOf(proxy),
    port,
    headers: proxy.username || proxy.password ? { 'proxy-authorization': basicAuthentication(proxy) } : {},
    socks: isSocks
      ? {
          version: version === '5' ? 5 : 4,
          resolves: Boolean(resolves),
          user: unescape(proxy.username),
          password: unescape(proxy.password),
        }
      : undefined,
  }
}

function isThisHost(host: string): boolean {
  if (isIP(host) === 0) return /(^|\.)localhost$/.test(host)
  if (/^(127\.|0\.0\.0\.0$|::1?$)/.test(host)) return true
  return Object.values(networkInterfaces()).some((all) => all?.some(({ address }) => address === host))
}

function isListed(host: string, list: string): boolean {
  const version = isIP(host)
  const matches = (entry: string): boolean => {
    if (version === 0) return `.${host}`.endsWith(`.${entry.replace(/^\.|\.$/g, '')}`)
    const [address = '', bits] = entry.split('/')
    const [family, most] = version === 4 ? (['ipv4', 32] as const) : (['ipv6', 128] as const)
    if (isIP(address) !== version || !/^\d+$/.test(bits ?? '0') || Number(bits) > most) return false
    const subnet = new BlockList()
    subnet.addSubnet(address, Number(bits ?? most), family)
    return subnet.check(host, family)
  }
  return (
    list === '*' ||
    list
      .toLowerCase()
      .split(/[\s,]+/)
      .some(matches)
  )
}
