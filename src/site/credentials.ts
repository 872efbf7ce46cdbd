import { unescape } from 'node:querystring'
import type { Secret } from '../base/secret.js'
import type { Login } from './hosts.js'
import type { Site } from './site.js'

/** Headers that a site may well set, and whose values are all over a debug log. */
const PLAIN_HEADERS = /^(accept.*|content-type|user-agent|host)$/i

function valueOf(secret: Secret | undefined): string | undefined {
  return secret && ('text' in secret ? secret.text : process.env[secret.env]?.trim())
}

function basic(username: string | undefined, password: string | undefined): string | undefined {
  return password ? Buffer.from(`${username ?? ''}:${password}`).toString('base64') : undefined
}

/** The password of a URL, and the values in its query that look like keys. */
export function credentialsIn(url: string | undefined): (string | undefined)[] {
  if (url === undefined || !/[@?]/.test(url) || !URL.canParse(url)) return []
  const { username, password, searchParams } = new URL(url)
  const keys = [...searchParams].filter(([name]) => /pass|key|token|secret|sig|auth/i.test(name))
  return [
    password,
    unescape(password),
    basic(unescape(username), unescape(password)),
    ...keys.map(([, value]) => value),
  ]
}

function inHeaders(headers: Readonly<Record<string, Secret>>): (string | undefined)[] {
  return Object.entries(headers).flatMap(([name, secret]) => {
    const value = PLAIN_HEADERS.test(name) ? undefined : valueOf(secret)
    // Also without a scheme such as "Bearer".
    return [value, value?.split(' ').at(-1)]
  })
}

function inLogin({ url, username, password }: Login): (string | undefined)[] {
  return [...credentialsIn(url), valueOf(password), basic(valueOf(username), valueOf(password))]
}

/** Every credential that a site's files hold or name, but for those of its hosts. */
export function settingsCredentials({ settings }: Site): (string | undefined)[] {
  return [
    ...credentialsIn(valueOf(settings.store)),
    ...Object.values(settings.upstreams).flatMap(({ url, headers }) => [
      ...credentialsIn(url),
      ...inHeaders(headers),
    ]),
    ...settings.webhooks
      .filter((hook) => hook !== undefined)
      .flatMap(({ url, secret, headers }) => [
        valueOf(url),
        ...credentialsIn(valueOf(url)),
        valueOf(secret),
        ...inHeaders(headers),
      ]),
    ...inLogin(settings.bmc),
  ]
}

/** All of them, a few at a time: each host may have its own. */
export function* credentialsOf(site: Site): Generator<(string | undefined)[]> {
  yield settingsCredentials(site)
  for (const login of site.hosts.logins()) yield inLogin({ ...site.settings.bmc, ...login })
}

/** As they are, and as they are spelled in a URL, a form and JSON. */
export function spellingsOf(values: readonly (string | undefined)[]): Set<string> {
  const spell = (value: string): string[] => {
    const form = new URLSearchParams({ value }).toString().slice('value='.length)
    return [
      value,
      form,
      encodeURIComponent(Buffer.from(value).toString()),
      JSON.stringify(value).slice(1, -1),
    ]
  }
  return new Set([...new Set(values)].flatMap((value) => (value ? spell(value) : [])))
}
