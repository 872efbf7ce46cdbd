import { fileWithin, type FoundFile } from '../../base/confine.js'
import { ZygoteError } from '../../base/errors.js'
import { decodePath } from '../../base/nested-query.js'
import { openReadable } from '../../base/readable-file.js'
import { isOptionalFile } from '../../boot/optional-files.js'
import { inAssets } from '../../media/iso-paths.js'
import { autoexecScript } from '../../render/scripts.js'
import type { Exchange, Routes } from '../server/exchange.js'
import { send } from '../server/respond.js'
import { sendFile } from '../server/send-file.js'
import type { SendFromIso } from './iso-files.js'
import { fileHeaders, recordSent } from './sent-files.js'
import type { BootServices } from './services.js'

/** `/assets/…` and `/loaders/…`. */
export function fileRoutes(services: BootServices, sendFromIso: SendFromIso): Routes {
  const methods = ['GET']
  return {
    assets: {
      methods,
      handle(exchange) {
        const find = (name: string): FoundFile | undefined => fileWithin(services.site().paths.assets, name)
        const inIso = inAssets(services.site(), decodePath(exchange.rest))
        return inIso ? sendFromIso(exchange, inIso) : serve(services, exchange, 'assets', find)
      },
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
  const { size, mtime, mtimeMs } = file.stats
  const headers = fileHeaders(name, mtime, `${size.toString(36)}-${Math.floor(mtimeMs).toString(36)}`)
  const sent = await sendFile(exchange, await openReadable(file.path), headers)
  recordSent(services, exchange, route === 'loaders' ? 'loader' : 'download', name, sent, began)
}
