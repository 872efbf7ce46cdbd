import { fileWithin } from '../../base/confine.js'
import { ZygoteError } from '../../base/errors.js'
import { decodePath, parseFields } from '../../base/nested-query.js'
import { textOf } from '../../base/params.js'
import { openReadable } from '../../base/readable-file.js'
import { PLAIN_TEXT } from '../../render/handler.js'
import { ZTP_SEGMENT } from '../../switches/identity.js'
import type { Exchange, Routes } from '../server/exchange.js'
import { send } from '../server/respond.js'
import { sendFile } from '../server/send-file.js'
import { recordSent } from './sent-files.js'
import type { BootServices } from './services.js'

/** `/ztp/<platform>/<MAC>/<file>`: what switches fetch. */
export function ztpRoutes(services: BootServices): Routes {
  return { [ZTP_SEGMENT]: { methods: ['GET'], handle: (exchange) => serve(services, exchange) } }
}

async function serve(services: BootServices, exchange: Exchange): Promise<void> {
  const { request, response, rest, query, ip, url, isHead } = exchange
  const path = decodePath(rest)
  const serial = textOf(parseFields(query).serial)
  const file = await services.switches[isHead ? 'peek' : 'serve']({
    path,
    ip,
    url,
    serial,
    headers: request.headers,
  })
  if (file.kind !== 'asset') {
    // First, because the switch may act on the answer at once.
    await file.onSent?.()
    if (file.kind === 'elsewhere') return send(response, 302, '', { location: file.url })
    return send(response, 200, file.body, {
      'content-type': path.endsWith('.json') ? 'application/json' : PLAIN_TEXT,
    })
  }

  const found = fileWithin(services.site().paths.assets, file.name)
  if (!found) throw new ZygoteError(`There is no file assets/${file.name}.`, 'missing')
  const began = services.clock()
  const sent = await sendFile(exchange, await openReadable(found.path), {
    'content-type': 'application/octet-stream',
    'cache-control': 'no-store',
  })
  if (sent?.complete && !sent.partial) await file.onSent?.()
  recordSent(services, exchange, 'download', file.name, sent, began)
}
