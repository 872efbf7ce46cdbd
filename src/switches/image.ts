import { isPlainPath } from '../base/confine.js'
import { ZygoteError } from '../base/errors.js'
import { textOf, type Params } from '../base/params.js'
import { parseChecksum, type Checksum } from './checksums.js'

/** An operating system to install. `url`, `path` and `name` hold nothing that a shell or a switch's CLI acts on. */
export interface Image {
  readonly url: string
  /** Its URL's path, if this server has it, and its name below assets/, if it is there. */
  readonly path?: string
  readonly asset?: string
  /** A name to save it under. */
  readonly name: string
  /** A switch that runs this version already installs nothing. */
  readonly version: string | undefined
  readonly size?: number | undefined
  readonly checksum?: Checksum | undefined
}

function escapeBytes(text: string): string {
  return Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '%$&')
}

/** The image that `params[key]` names: a file in assets/, a path below /upstream/, or a URL. */
export function imageIn(params: Params, serverUrl: string, key: string = 'image'): Image | undefined {
  const value = params[key]
  if (value === undefined || value === null || value === false || value === '') return undefined
  const text = textOf(value)?.trim() ?? ''
  const version = textOf(params[`${key}_version`])?.trim() || undefined
  const sum = textOf(params[`${key}_checksum`])?.trim()
  const named = (path: string): Pick<Image, 'name' | 'version' | 'checksum'> => ({
    ...(sum && { checksum: parseChecksum(sum, `${key}_checksum`) }),
    name: (path.split('/').at(-1) ?? '').replace(/[^\w.+-]|^[.-]/g, '_') || 'image',
    version,
  })

  if (/^https?:\/\//i.test(text) && URL.canParse(text)) {
    const url = new URL(text)
    url.hash = ''
    return { url: url.href.replace(/[^\w.~:/%+@=&?[\]-]/gu, escapeBytes), ...named(url.pathname) }
  }
  const isUpstream = text.startsWith('/upstream/')
  const name = text.replace(/^\/?(assets\/)?/, '')
  if (!isPlainPath(name)) {
    throw new ZygoteError(
      `${key} must be a file in assets/, a path below /upstream/ or an HTTP URL, not ${JSON.stringify(value)}.`,
    )
  }
  const path = `${isUpstream ? '' : '/assets'}/${name.replace(/[^\w./-]/gu, escapeBytes)}`
  return { url: `${serverUrl}${path}`, path, ...(!isUpstream && { asset: name }), ...named(name) }
}
