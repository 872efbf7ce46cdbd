import type { EventView } from '../http/admin/api-types.js'

const TOKEN_KEY = 'zygote-token'

export class Refused extends Error {
  constructor(
    message: string,
    readonly status: number,
  ) {
    super(message)
  }
}

export function machinePath(name: string, rest: string = ''): string {
  return `/machines/${encodeURIComponent(name)}${rest}`
}

/** The server's JSON API. The token lasts as long as the tab, and is never put in a URL or a cookie. */
export class Api {
  /** Relative, so that a proxy may put Zygote under a path. */
  private readonly base = `${location.pathname.replace(/\/ui\/?$/, '')}/api`

  constructor(private readonly onUnauthorised: () => void) {}

  remember(token: string): void {
    sessionStorage.setItem(TOKEN_KEY, token)
  }

  async call<T>(method: string, path: string, body?: unknown): Promise<T> {
    return (await (await this.open(method, path, body)).json()) as T
  }

  /** Resolves when the stream ends. EventSource cannot send a token. */
  async stream(signal: AbortSignal, onOpen: () => void, onEvent: (event: EventView) => void): Promise<void> {
    const reader = (await this.open('GET', '/events', undefined, signal)).body
      ?.pipeThrough(new TextDecoderStream())
      .getReader()
    onOpen()
    for (let rest = '', chunk; (chunk = (await reader?.read())?.value) !== undefined;) {
      const lines = (rest + chunk).split('\n')
      rest = lines.pop() ?? ''
      for (const line of lines)
        if (line.startsWith('data: ')) onEvent(JSON.parse(line.slice('data: '.length)) as EventView)
    }
  }

  private async open(method: string, path: string, body?: unknown, signal?: AbortSignal): Promise<Response> {
    const token = sessionStorage.getItem(TOKEN_KEY)
    const headers = {
      ...(token !== null && { authorization: `Bearer ${token}` }),
      ...(body !== undefined && { 'content-type': 'application/json' }),
    }
    const response = await fetch(this.base + path, {
      method,
      headers,
      signal,
      body: JSON.stringify(body),
    }).catch(() => Promise.reject(new Refused('The server cannot be reached.', 0)))
    if (response.ok) return response
    if (response.status === 401 && token === sessionStorage.getItem(TOKEN_KEY)) {
      sessionStorage.removeItem(TOKEN_KEY)
      this.onUnauthorised()
    }
    const { error } = (await response.json().catch(() => ({}))) as { error?: string }
    throw new Refused(error ?? `The server answered ${response.status}.`, response.status)
  }
}
