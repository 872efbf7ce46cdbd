import { ZygoteError } from '../../base/errors.js'
import type { IsoReader } from '../../media/iso-reader.js'
import type { Exchange } from '../server/exchange.js'
import { sendFile } from '../server/send-file.js'
import { fileHeaders, recordSent } from './sent-files.js'
import type { BootServices } from './services.js'

export interface Wanted {
  readonly path: string
  /** What people know the image by. */
  readonly label: string
  /** Its name, if it is in media/. */
  readonly name?: string
  /** A path in the image, or undefined for all of it. */
  readonly inner: string | undefined
}

export type SendFromIso = (exchange: Exchange, wanted: Wanted) => Promise<void>

/** An installer fetches hundreds of small packages, which would push all else out of its history. */
const LEAST_RECORDED = 4_000_000

export function isoSender(services: BootServices): SendFromIso {
  let reader: Promise<IsoReader> | undefined
  const load = async (): Promise<IsoReader> => new (await import('../../media/iso-reader.js')).IsoReader()

  async function send(exchange: Exchange, { path, label, name, inner }: Wanted): Promise<void> {
    const began = services.clock()
    const { file, version, modified } = await (await (reader ??= load())).open(path, label, inner)
    const replaced = new ZygoteError(
      `${label} was replaced while this machine was reading it. Boot again.`,
      'conflict',
    )
    if (name !== undefined && !services.isoBoots.admits(exchange.ip, name, version)) {
      await file.close()
      throw replaced
    }
    const sent = await sendFile(exchange, file, fileHeaders(inner ?? label, modified, version))
    if (sent?.changed) throw replaced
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
