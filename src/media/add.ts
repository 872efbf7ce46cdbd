import { randomUUID } from 'node:crypto'
import { constants, existsSync, statSync } from 'node:fs'
import { copyFile, mkdir, mkdtemp, rename, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { basename, dirname, join, resolve } from 'node:path'
import { unescape } from 'node:querystring'
import { messageOf, ZygoteError } from '../base/errors.js'
import { didYouMean } from '../base/suggest.js'
import { listedChecksum } from '../download/assets.js'
import { checksumMismatch, checksumOf, download, type OnProgress } from '../download/download.js'
import { ISO_SUFFIX, isoFiles, isoName, PACKED_ISO, statsOf } from '../site/isos/files.js'
import { recognise } from '../site/isos/recognise.js'
import { findImage, IMAGE_SUFFIX, imageFiles, mediaFolder, type MediaPaths } from './files.js'
import { ImageCache } from './images/cache.js'
import { convertInBackground } from './images/in-background.js'
import type { Manifest } from './images/manifest.js'
import { PUBLISHED } from './published.js'

export interface AddOptions {
  readonly name?: string
  /** A SHA-256 or SHA-512, or the URL of a list of them. */
  readonly checksum?: string
  readonly verify?: boolean
  readonly force?: boolean
}

/** Runs one step, and shows how far it is. */
export type Step = <T>(label: string, task: (onProgress: OnProgress) => Promise<T>) => Promise<T>

const isUrl = (text: string): boolean => /^https?:\/\//i.test(text) && URL.canParse(text)

/** Copies or downloads an ISO or a disk image, which has a manifest. It gets its name in media/ only once it is whole and verified. */
export async function addMediaFile(
  paths: MediaPaths,
  given: string,
  options: AddOptions,
  step: Step,
): Promise<{ name: string; manifest?: Manifest }> {
  const entry = existsSync(given) ? undefined : PUBLISHED.get(given)
  const source = entry?.url ?? given
  if (!isUrl(source) && !statSync(source, { throwIfNoEntry: false })?.isFile())
    throw new ZygoteError(`There is no file ${given}.${didYouMean(given, PUBLISHED.keys())}`, 'missing')
  const { name, file } = nameFor(
    entry?.file ?? basename(isUrl(source) ? unescape(new URL(source).pathname) : source),
    options,
  )
  const target = join(mediaFolder(paths), file)
  const isIso = ISO_SUFFIX.test(file)
  const replaced = (isIso ? isoFiles(paths) : imageFiles(paths)).filter(
    (image) => image.name === name && image.path !== resolve(source),
  )
  if (replaced[0] && !options.force)
    throw new ZygoteError(
      `media/${replaced[0].file} is there already. Replace it with --force, or choose another --name.`,
      'conflict',
    )
  const checksum = await checksumFor(source, options.checksum ?? entry?.checksums, options.verify !== false)

  // Hidden files are never images. A download keeps one name, so that it can resume.
  const partial = join(mediaFolder(paths), `.${file}.${isUrl(source) ? 'part' : randomUUID()}`)
  await mkdir(mediaFolder(paths), { recursive: true })
  if (isUrl(source))
    await step('Downloading', (onProgress) => download(source, partial, checksum, onProgress))
  // A server that runs as another user could not use or clear what we put in its state. It converts for itself.
  const owner = statSync(paths.state, { throwIfNoEntry: false })?.uid
  const scratch =
    isIso || owner === process.getuid?.() ? undefined : await mkdtemp(join(tmpdir(), 'zygote-image-'))
  const cache = new ImageCache({ ...paths, state: scratch ?? paths.state })
  try {
    // An ISO that is in media/ already is only checked.
    const isThere =
      isIso && dirname(resolve(source)) === mediaFolder(paths) && isoName(basename(source)) === name
    const staged = isThere ? source : partial
    if (!isUrl(source)) {
      if (!isThere) await step('Copying', (onProgress) => copy(source, partial, onProgress))
      const actual = checksum && (await checksumOf(staged, checksum))
      if (checksum && actual !== checksum) throw checksumMismatch(source, checksum, actual ?? '')
    }
    const install = async (): Promise<void> => {
      await rename(partial, target)
      for (const old of replaced) if (old.file !== file) await rm(old.path)
    }
    if (isIso) {
      recognise(staged, given, [])
      if (!isThere) await install()
      return { name }
    }
    return await cache.withTemporary(async (output) => {
      const manifest = await step('Converting', (onProgress) =>
        convertInBackground({ source: partial, label: given, output }, { onProgress }),
      )
      await install()
      await cache.keep(findImage(paths, file), output, manifest)
      return { name, manifest }
    })
  } finally {
    await rm(partial, { force: true })
    if (scratch !== undefined) await rm(scratch, { recursive: true })
  }
}

/** copyFile can share the blocks of the source, and says nothing of how far it is. */
async function copy(source: string, target: string, onProgress: OnProgress): Promise<void> {
  const { size } = statSync(source)
  const timer = setInterval(() => onProgress(statsOf(target)?.size ?? 0, size), 200)
  await copyFile(source, target, constants.COPYFILE_FICLONE).finally(() => clearInterval(timer))
}

function nameFor(original: string, options: AddOptions): { name: string; file: string } {
  if (PACKED_ISO.test(original))
    throw new ZygoteError(`"${original}" is a packed ISO. Unpack it first, and add the ISO.`, 'invalid')
  const isIso =
    ISO_SUFFIX.test(original) || (!IMAGE_SUFFIX.test(original) && ISO_SUFFIX.test(options.name ?? ''))
  const suffix = isIso ? '.iso' : IMAGE_SUFFIX.exec(original)?.[0]
  if (suffix === undefined)
    throw new ZygoteError(
      `"${original}" is not named as a disk image is: .img, .raw or .qcow2, and perhaps .gz, .xz or .zst after that. If it is an ISO, give a --name that ends in .iso.`,
      'invalid',
    )
  const name = isIso
    ? (options.name?.replace(ISO_SUFFIX, '') ?? isoName(original))
    : (options.name ?? original).replace(IMAGE_SUFFIX, '')
  if (!/^\w[\w.+-]*$/.test(name) || (isIso && name.endsWith('-')))
    throw new ZygoteError(
      `"${name}" cannot be an image's name. Give a --name of letters, digits, dots and hyphens.`,
      'invalid',
    )
  return { name, file: name + suffix }
}

async function checksumFor(
  source: string,
  given: string | undefined,
  verify: boolean,
): Promise<string | undefined> {
  if (given !== undefined) {
    if (/^([0-9a-f]{64}){1,2}$/i.test(given)) return given.toLowerCase()
    if (isUrl(given))
      return listedChecksum(given, isUrl(source) ? source : new URL(basename(source), given).href)
    throw new ZygoteError('--checksum must be a SHA-256, a SHA-512, or the URL of a list of them.', 'invalid')
  }
  if (!isUrl(source) || !verify) return undefined
  const reasons: string[] = []
  for (const list of [
    'SHA256SUMS',
    'SHA512SUMS',
    'CHECKSUM',
    'sha256sums.txt',
    'sha256sum.txt',
    `./${basename(new URL(source).pathname)}.sha256`,
  ]) {
    try {
      return await listedChecksum(new URL(list, source).href, source)
    } catch (error) {
      reasons.push(messageOf(error))
    }
  }
  throw new ZygoteError(
    `No checksum was found beside ${source}. Give one with --checksum, or do without with --no-verify.\n${reasons.join('\n')}`,
  )
}
