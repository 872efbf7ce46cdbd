import { createHash } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import type { OutgoingHttpHeaders, ServerResponse } from 'node:http'
import { send } from '../server/respond.js'

/** Written by scripts/build-web.js. One file, because a browser sends no token for a page's other parts. */
const PAGE = new URL('../../dashboard.html', import.meta.url)

/** Allows the page's own script and style, calls to this server, and nothing else. */
function policyFor(page: string): string {
  const hash = (tag: string): string => {
    const content = page.slice(page.indexOf(`<${tag}>`) + tag.length + 2, page.lastIndexOf(`</${tag}>`))
    return `'sha256-${createHash('sha256').update(content).digest('base64')}'`
  }
  return [
    "default-src 'none'",
    `script-src ${hash('script')}`,
    `style-src ${hash('style')}`,
    "connect-src 'self'",
    'img-src data:',
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ].join('; ')
}

/** The page at /ui, read when it is first asked for. */
export class Dashboard {
  private loaded: { readonly page: string; readonly policy: string } | undefined

  async send(response: ServerResponse, status: number, headers: OutgoingHttpHeaders = {}): Promise<void> {
    const page = this.loaded?.page ?? (await readFile(PAGE, 'utf8').catch(() => undefined))
    if (page === undefined)
      return send(
        response,
        status === 200 ? 503 : status,
        'The dashboard has not been built. Run `npm run build`.\n',
      )
    this.loaded ??= { page, policy: policyFor(page) }
    send(response, status, page, {
      'content-type': 'text/html; charset=utf-8',
      'content-security-policy': this.loaded.policy,
      'cross-origin-opener-policy': 'same-origin',
      'referrer-policy': 'same-origin',
      ...headers,
    })
  }
}
