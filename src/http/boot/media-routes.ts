import { ZygoteError } from '../../base/errors.js'
import { decodePath } from '../../base/nested-query.js'
import { ISO_SUFFIX, isoFiles } from '../../site/isos/files.js'
import type { Exchange, Routes } from '../server/exchange.js'
import type { SendFromIso } from './iso-files.js'
import type { BootServices } from './services.js'

/** `/media/<name>.iso` is an ISO, and `/media/<name>/…` the files in it. */
export function mediaRoutes(services: BootServices, sendFromIso: SendFromIso): Routes {
  function handle(exchange: Exchange): Promise<void> {
    const [first = '', ...inner] = decodePath(exchange.rest).replace(/^\/+/, '').split('/')
    const isWhole = inner.length === 0
    if (isWhole && !ISO_SUFFIX.test(first))
      throw new ZygoteError('Ask for /media/<name>.iso, or for a file below /media/<name>/.', 'missing')
    const name = isWhole ? first.replace(ISO_SUFFIX, '') : first
    const isMeant = (iso: { name: string; file: string }): boolean =>
      iso.name === name || iso.file.replace(ISO_SUFFIX, '') === name
    // The folder itself has an ISO before the site has been read again.
    const { isos, paths } = services.site()
    const iso = isos.find(isMeant) ?? isoFiles(paths).find(isMeant)
    if (!iso) throw new ZygoteError(`There is no media/${name}.iso.`, 'missing')
    return sendFromIso(exchange, {
      ...{ path: iso.path, label: `media/${iso.file}`, name: iso.name },
      inner: isWhole ? undefined : inner.join('/'),
    })
  }
  return { media: { methods: ['GET'], handle } }
}
