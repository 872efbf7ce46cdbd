import { decodePath } from '../../base/nested-query.js'
import { openReadable } from '../../base/readable-file.js'
import { SECOND } from '../../base/time.js'
import type { Images } from '../../media/images/images.js'
import { manifestText } from '../../media/images/manifest.js'
import type { Exchange, Routes } from '../server/exchange.js'
import { send } from '../server/respond.js'
import { sendFile } from '../server/send-file.js'
import { recordSent } from './sent-files.js'
import type { BootServices } from './services.js'

const PATIENCE_MS = 5 * SECOND

/** `/images/<name>` is an image's manifest, or 202 until it is converted. `/images/<name>/<id>` is its data. */
export function imageRoutes(services: BootServices, images: Images): Routes {
  async function handle(exchange: Exchange): Promise<void> {
    const [name = '', id] = decodePath(exchange.rest).split('/')
    if (id === undefined) {
      const found = await images.prepare(name, PATIENCE_MS)
      return found.state === 'ready'
        ? send(exchange.response, 200, manifestText(found.id, found.manifest))
        : send(exchange.response, 202, `${found.message}\n`)
    }
    const began = services.clock()
    const sent = await sendFile(exchange, await openReadable(images.dataPath(name, id)), {
      'content-type': 'application/zstd',
      etag: `"${id}"`,
    })
    recordSent(services, exchange, 'download', `image ${name}`, sent, began)
  }
  return { images: { methods: ['GET'], handle } }
}
