import { ZygoteError } from '../../base/errors.js'
import { replacedError, type IsoPath } from '../../media/iso-paths.js'
import type { IsoReader } from '../../media/iso-reader.js'
import type { Exchange } from '../server/exchange.js'
import { sendFile } from '../server/send-file.js'
import { fileHeaders, recordSent } from './sent-files.js'
import type { BootServices } from './services.js'

export type SendFromIso = (exchange: Exchange, wanted: IsoPath) => Promise<void>

/** An installer fetches hundreds of small packages, which would push all else out of its history. */
const LEAST_RECORDED = 4_000_000

export function isoSender(services: BootServices): SendFromIso {
  let reader: Promise<IsoReader> | undefined
  const load = async (): Promise<IsoReader> => new (await import('../../media/iso-reader.js')).IsoReader()

  async function send(exchange: Exchange, wanted: IsoPath): Promise<void> {
    const { label, name, inner } = wanted
    const began = services.clock()
    const { file, version, modified } = await (await (reader ??= load())).open(wanted)
    if (name !== undefined && !services.isoBoots.admits(exchange.ip, name, version)) {
      await file.close()
      throw replacedError(wanted)
    }
    const sent = await sendFile(exchange, file, fileHeaders(inner ?? label, modified, version))
    if (sent?.changed) throw replacedError(wanted)
    const isBootFile = inner === undefined || /(linu[xz]|init(rd|ramfs))[^/]*$/i.test(inner)
    if (sent && (isBootFile || !sent.complete || sent.bytes >= LEAST_RECORDED))
      recordSent(
        services,
        exchange,
        'download',
        inner === undefined ? label : `${inner} of ${label}`,
        sent,
        began,
      )
  }

  return (exchange, wanted) =>
    send(exchange, wanted).catch((error: unknown) => {
      // Installers probe for optional files, so a missing one is no news.
      const isNews = error instanceof ZygoteError && error.refusal !== 'missing' && !exchange.isHead
      if (isNews && exchange.ip !== undefined)
        services.machines.recordAt(exchange.ip, { type: 'note', level: 'warn', text: error.message })
      if (isNews && exchange.response.headersSent) services.log.warn({}, error.message)
      throw error
    })
}
