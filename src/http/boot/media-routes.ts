import { ZygoteError } from '../../base/errors.js'
import { decodePath } from '../../base/nested-query.js'
import { inMedia } from '../../media/iso-paths.js'
import { ISO_SUFFIX } from '../../site/isos/files.js'
import type { Exchange, Routes } from '../server/exchange.js'
import type { SendFromIso } from './iso-files.js'
import type { BootServices } from './services.js'

/** `/media/<name>.iso` is an ISO, and `/media/<name>/…` the files in it. */
export function mediaRoutes(services: BootServices, sendFromIso: SendFromIso): Routes {
  function handle(exchange: Exchange): Promise<void> {
    const asked = decodePath(exchange.rest).replace(/^\/+/, '')
    const wanted = inMedia(services.site(), asked)
    if (wanted) return sendFromIso(exchange, wanted)
    const [first = ''] = asked.split('/')
    throw new ZygoteError(
      first === asked && !ISO_SUFFIX.test(first)
        ? 'Ask for /media/<name>.iso, or for a file below /media/<name>/.'
        : `There is no media/${first.replace(ISO_SUFFIX, '')}.iso.`,
      'missing',
    )
  }
  return { media: { methods: ['GET'], handle } }
}
