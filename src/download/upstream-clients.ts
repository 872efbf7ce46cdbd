import type { UpstreamSettings } from '../site/settings.js'
import { Upstream } from './upstream.js'

type Client = Pick<Upstream, 'fetch' | 'json' | 'text'>

/** The upstreams as a handler gets them. Calls end when its time is up. */
export function upstreamClients(
  upstreams: Readonly<Record<string, UpstreamSettings>>,
  signal: AbortSignal,
): Record<string, Client> {
  const clients = Object.entries(upstreams).map(([name, settings]): [string, Client] => {
    const upstream = new Upstream(name, settings)
    const client: Client = {
      fetch: (path, init) => upstream.fetch(path, { signal, ...init }),
      json: (path, init) => upstream.json(path, { signal, ...init }),
      text: (path, init) => upstream.text(path, { signal, ...init }),
    }
    return [name, client]
  })
  return Object.fromEntries(clients)
}
