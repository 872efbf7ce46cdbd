import { fileWithin } from '../base/confine.js'
import { ZygoteError } from '../base/errors.js'
import { ISO_SUFFIX, isoFiles } from '../site/isos/files.js'
import type { Site } from '../site/site.js'

/** An ISO, or a file in one. */
export interface IsoPath {
  readonly path: string
  /** What people know the image by. */
  readonly label: string
  /** Its name, if it is in media/. */
  readonly name?: string
  /** A path in the image, or undefined for all of it. */
  readonly inner: string | undefined
}

/** Takes `<name>.iso` or `<name>/<path>`. */
export function inMedia({ isos, paths }: Site, asked: string): IsoPath | undefined {
  const [first = '', ...inner] = asked.replace(/^\/+/, '').split('/')
  const isWhole = inner.length === 0
  if (isWhole && !ISO_SUFFIX.test(first)) return undefined
  const name = isWhole ? first.replace(ISO_SUFFIX, '') : first
  const isMeant = (iso: { name: string; file: string }): boolean =>
    iso.name === name || iso.file.replace(ISO_SUFFIX, '') === name
  // The folder itself has an ISO before the site has been read again.
  const iso = isos.find(isMeant) ?? isoFiles(paths).find(isMeant)
  if (!iso) return undefined
  const { path, file } = iso
  return { path, label: `media/${file}`, name: iso.name, inner: isWhole ? undefined : inner.join('/') }
}

/** Takes `<asset>.iso/<path>`. */
export function inAssets({ paths }: Site, asked: string): IsoPath | undefined {
  const [, image = '', inner] = /^\/*(.+?\.iso)\/(.+)$/i.exec(asked) ?? []
  const path = inner === undefined ? undefined : fileWithin(paths.assets, image)?.path
  return path === undefined ? undefined : { path, label: `assets/${image}`, inner }
}

export function replacedError({ label }: IsoPath): ZygoteError {
  return new ZygoteError(`${label} was replaced while this machine was reading it. Boot again.`, 'conflict')
}
