import { extname } from 'node:path'
import { fileWithin, type FoundFile } from '../../base/confine.js'
import { ZygoteError } from '../../base/errors.js'
import { openReadable } from '../../base/readable-file.js'
import { formatSize } from '../../base/size.js'
import { formatDuration } from '../../base/time.js'
import { PLAIN_TEXT } from '../../render/handler.js'
import { autoexecScript } from '../../render/scripts.js'
import type { Core } from '../../app/core.js'
import type { Exchange, Routes } from '../server/exchange.js'
import { decodePath } from '../server/request.js'
import { send } from '../server/respond.js'
import { sendFile, type Sent } from '../server/send-file.js'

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
export function fileRoutes(core: Core): Routes {
  const methods = ['GET']
  return {
    assets: {
      methods,
      handle: (exchange) =>
        serve(core, exchange, 'assets', (name) => fileWithin(core.site().paths.assets, name)),
    },
    loaders: {
      methods,
      handle(exchange) {
        const isAutoexec = /(^|\/)autoexec\.ipxe$/.test(exchange.rest) && !core.loaders.find(exchange.rest)
        if (isAutoexec) return send(exchange.response, 200, autoexecScript(exchange.url))
        return serve(core, exchange, 'loaders', (name) => core.loaders.find(name))
      },
    },
  }
}

async function serve(
  core: Core,
  exchange: Exchange,
  route: 'assets' | 'loaders',
  find: (name: string) => FoundFile | undefined,
): Promise<void> {
  const { rest, ip } = exchange
  const name = decodePath(rest).replace(/^\/+/, '')
  const file = find(name)
  if (!file) {
    const message = `There is no file ${route}/${name}.`
    // The shim probes for optional files beside itself.
    if (ip !== undefined)
      core.machines.recordAt(ip, { kind: 'note', level: route === 'assets' ? 'warn' : undefined, message })
    throw new ZygoteError(message, 'missing')
  }
  const began = core.clock()
  const sent = await sendFile(exchange, await openReadable(file.path), {
    'content-type': TYPES.get(extname(name).toLowerCase()) ?? 'application/octet-stream',
    'x-content-type-options': 'nosniff',
    'last-modified': file.stats.mtime.toUTCString(),
    etag: `"${file.stats.size.toString(36)}-${Math.floor(file.stats.mtimeMs).toString(36)}"`,
  })
  recordSent(core, exchange, route === 'loaders' ? 'loader' : 'download', name, sent, began)
}

export function recordSent(
  { machines, clock }: Core,
  { ip }: Exchange,
  kind: 'loader' | 'download',
  name: string,
  sent: Sent | undefined,
  began: number,
): void {
  // An image that is mounted over HTTP is read in thousands of ranges.
  if (!sent || sent.partial || ip === undefined) return
  const amount = `${formatSize(sent.bytes)} in ${formatDuration(clock() - began)}`
  if (sent.complete) machines.recordAt(ip, { kind, message: `Fetched ${name} by HTTP (${amount})` })
  else
    machines.recordAt(ip, {
      kind: 'error',
      level: 'warn',
      message: `The download of ${name} by HTTP broke off after ${amount}`,
    })
}
