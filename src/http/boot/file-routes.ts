import { extname } from 'node:path'
import { fileWithin, type FoundFile } from '../../base/confine.js'
import { ZygoteError } from '../../base/errors.js'
import { decodePath } from '../../base/nested-query.js'
import { openReadable } from '../../base/readable-file.js'
import { isOptionalFile } from '../../boot/optional-files.js'
import { PLAIN_TEXT } from '../../render/handler.js'
import { autoexecScript } from '../../render/scripts.js'
import type { Exchange, Routes } from '../server/exchange.js'
import { send } from '../server/respond.js'
import { sendFile, type Sent } from '../server/send-file.js'
import type { BootServices } from './services.js'

/** UEFI decides by these what it has downloaded. HTML is left out on purpose: it would run with the dashboard's origin. */
const TYPES: ReadonlyMap<string, string> = new Map([
  ['.efi', 'application/efi'],
  ['.iso', 'application/vnd.efi-iso'],
  ['.img', 'application/vnd.efi-img'],
  ['.json', 'application/json'],
  ['.png', 'image/png'],
  ...['.txt', '.ipxe', '.cfg', '.sh', '.py', '.yml', '.yaml'].map((suffix) => [suffix, PLAIN_TEXT] as const),
])

/** `/assets/…` and `/loaders/…`. */
export function fileRoutes(services: BootServices): Routes {
  const methods = ['GET']
  return {
    assets: {
      methods,
      handle: (exchange) =>
        serve(services, exchange, 'assets', (name) => fileWithin(services.site().paths.assets, name)),
    },
    loaders: {
      methods,
      handle(exchange) {
        const isAutoexec =
          /(^|\/)autoexec\.ipxe$/.test(exchange.rest) && !services.loaders.find(exchange.rest)
        if (isAutoexec) return send(exchange.response, 200, autoexecScript(exchange.url))
        return serve(services, exchange, 'loaders', (name) => services.loaders.find(name))
      },
    },
  }
}

async function serve(
  services: BootServices,
  exchange: Exchange,
  route: 'assets' | 'loaders',
  find: (name: string) => FoundFile | undefined,
): Promise<void> {
  const { rest, ip } = exchange
  const name = decodePath(rest).replace(/^\/+/, '')
  const file = find(name)
  if (!file) {
    const text = `There is no file ${route}/${name}.`
    if (ip !== undefined && !isOptionalFile(name))
      services.machines.recordAt(ip, { type: 'note', level: route === 'assets' ? 'warn' : undefined, text })
    throw new ZygoteError(text, 'missing')
  }
  const began = services.clock()
  const sent = await sendFile(exchange, await openReadable(file.path), {
    'content-type': TYPES.get(extname(name).toLowerCase()) ?? 'application/octet-stream',
    'x-content-type-options': 'nosniff',
    'last-modified': file.stats.mtime.toUTCString(),
    etag: `"${file.stats.size.toString(36)}-${Math.floor(file.stats.mtimeMs).toString(36)}"`,
  })
  recordSent(services, exchange, route === 'loaders' ? 'loader' : 'download', name, sent, began)
}

export function recordSent(
  { machines, clock }: BootServices,
  { ip }: Exchange,
  kind: 'loader' | 'download',
  name: string,
  sent: Sent | undefined,
  began: number,
): void {
  // An image that is mounted over HTTP is read in thousands of ranges.
  if (!sent || sent.partial || ip === undefined) return
  const amount = { file: name, bytes: sent.bytes, ms: clock() - began }
  machines.recordAt(
    ip,
    sent.complete
      ? { type: 'transfer', by: 'HTTP', loader: kind === 'loader', ...amount }
      : { type: 'http-failed', ...amount },
  )
}
