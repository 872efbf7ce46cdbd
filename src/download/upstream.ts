import { messageOf, ZygoteError } from '../base/errors.js'
import { reveal } from '../base/secret.js'
import { formatDuration } from '../base/time.js'
import { httpFetch, type FetchOptions } from '../net/http-fetch.js'
import type { UpstreamSettings } from '../site/settings.js'

/** A server that Zygote calls on a machine's behalf, with credentials that the machine never sees. */
export class Upstream {
  constructor(
    readonly name: string,
    readonly settings: UpstreamSettings,
  ) {}

  /** `path` may have a query. Whatever it holds, the result is on this host and below this path. */
  urlOf(path: string): URL {
    const url = new URL(this.settings.url)
    const [, file = '', query = ''] = /^\/*([^?#]*)\??([^#]*)/.exec(path) ?? []
    if (climbs(file))
      throw new ZygoteError(
        `A path below upstream "${this.name}" cannot contain ".." or a backslash.`,
        'invalid',
      )
    if (file !== '' || path.startsWith('/')) url.pathname = `${url.pathname.replace(/\/$/, '')}/${file}`
    // Last, because most servers let the last of a repeated parameter win.
    url.search = [query, url.search.slice(1)].filter(Boolean).join('&')
    url.username = url.password = ''
    return url
  }

  /** The timeout covers the wait for the headers. */
  async fetch(path: string = '', init: FetchOptions = {}): Promise<Response> {
    const url = this.urlOf(path)
    const credentials = this.credentials()
    const timeout = new AbortController()
    const timer = setTimeout(() => timeout.abort(), this.settings.timeout)
    const signal = AbortSignal.any([timeout.signal, ...(init.signal ? [init.signal] : [])])
    try {
      return await httpFetch(url, { ...init, signal, redirect: 'follow' }, credentials)
    } catch (error) {
      if (!timeout.signal.aborted)
        throw new ZygoteError(`Upstream "${this.name}" cannot be reached: ${messageOf(error)}.`, 'upstream')
      throw new ZygoteError(
        `Upstream "${this.name}" did not answer within ${formatDuration(this.settings.timeout)}.`,
        'timeout',
      )
    } finally {
      clearTimeout(timer)
    }
  }

  async json(path?: string, init?: RequestInit): Promise<unknown> {
    return JSON.parse(await this.text(path, init))
  }

  async text(path: string = '', init?: RequestInit): Promise<string> {
    const response = await this.fetch(path, init)
    if (response.ok) return response.text()
    await response.body?.cancel()
    throw new ZygoteError(
      `Upstream "${this.name}" answered ${response.status} for ${path.split('?')[0] || '/'}.`,
      'upstream',
    )
  }

  private credentials(): Headers {
    const { username, password } = new URL(this.settings.url)
    const headers = new Headers()
    if (username)
      headers.set(
        'authorization',
        `Basic ${Buffer.from(decodeURIComponent(`${username}:${password}`)).toString('base64')}`,
      )
    for (const [name, secret] of Object.entries(this.settings.headers)) {
      const value = reveal(secret, `Upstream "${this.name}"`)
      // Checked here because Headers would quote the value in its error.
      if (/[^\t -~]/.test(value))
        throw new ZygoteError(`The ${name} header of upstream "${this.name}" is not one line of ASCII.`)
      headers.set(name, value)
    }
    return headers
  }
}

/** However many times the other side decodes it. Some servers also take `..;` for `..`. */
function climbs(path: string): boolean {
  let text = path
  for (let previous; text !== previous;) {
    previous = text
    text = text.replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)))
  }
  // eslint-disable-next-line no-control-regex
  return /[\\\x00-\x1f]|(^|\/)\.\.([/;\s]|$)/.test(text)
}
