import { createHash } from 'node:crypto'
import { readFile, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { gunzipSync } from 'node:zlib'
import { messageOf, ZygoteError } from '../../base/errors.js'
import { download, type OnProgress } from '../download.js'
import { fileIn, unpackDeb } from './deb.js'
import { readKeyring, signedText } from './signature.js'
import { fieldsIn, type Source } from './sources.js'

export interface Package {
  readonly name: string
  readonly url: string
  readonly sha256: string
  readonly size: number
  /** The first of each set of alternatives. */
  readonly depends: readonly string[]
}

/** Looks a package up by name. */
export type Archive = (name: string) => Package | undefined

/** Which packages of a mirror are wanted. */
export interface Release {
  readonly suite: string
  readonly architecture: string
  readonly components: readonly string[]
}

/** Debian 12's archive and release keys, and Debian 13's archive key. Each archive key signs both releases. */
const ARCHIVE_KEYS: readonly string[] = [
  'B8B80B5B623EAB6AD8775C45B7C5D7D6350947F8',
  '4D64FEC119C2029067D6E791F8D2585B8783D481',
  '04B54C3CDCA79751B16BC6B5225629DF75B188BD',
]

const indexOf = (component: string, architecture: string): string =>
  `${component}/binary-${architecture}/Packages.gz`

export const sha256 = (bytes: Buffer | string): string => createHash('sha256').update(bytes).digest('hex')

/** A download, by way of the folder `work`. */
export async function bytesOf(
  url: string,
  checksum: string | undefined,
  work: string,
  onProgress: OnProgress = () => undefined,
): Promise<Buffer> {
  const path = join(work, sha256(url))
  await download(url, path, checksum, onProgress)
  return readFile(path).finally(() => rm(path))
}

/** Or why each source failed. */
export async function firstArchive(
  sources: readonly Source[],
  release: Release,
  work: string,
): Promise<Archive | string> {
  const reasons: string[] = []
  for (const source of sources) {
    try {
      return await openArchive(source, release, work)
    } catch (error) {
      reasons.push(messageOf(error))
    }
  }
  return reasons.join(' ')
}

/** The key vouches for the release file, that for the lists of packages, and those for each package. */
export async function openArchive(
  { url, keyrings }: Source,
  { suite, architecture, components }: Release,
  work: string,
): Promise<Archive> {
  const dists = `${url}/dists/${suite}`
  const signed = await bytesOf(`${dists}/InRelease`, undefined, work)
  const trust =
    keyrings.length > 0
      ? { keyring: Buffer.concat(keyrings.map(readKeyring)) }
      : {
          keyring: await keyringOn(url, `${dists}/${indexOf('main', architecture)}`, work),
          pinned: ARCHIVE_KEYS,
        }
  const release = fieldsIn(signedText(`${dists}/InRelease`, signed, trust, work))
  if (release.get('codename') !== suite) throw new ZygoteError(`${dists}/InRelease is not for ${suite}.`)
  if (Date.parse(release.get('valid-until') ?? '') < Date.now())
    throw new ZygoteError(`${dists}/InRelease has expired. Check this host's clock, or use another mirror.`)

  const sums = (release.get('sha256') ?? '').split('\n').map((line) => line.trim().split(/\s+/))
  const lists: Buffer[] = []
  for (const component of components) {
    const [sum] = sums.find(([, , path]) => path === indexOf(component, architecture)) ?? []
    if (sum !== undefined)
      lists.push(await bytesOf(`${dists}/${indexOf(component, architecture)}`, sum, work))
  }
  const archive = archiveOf(url, lists)
  if (!archive('busybox')) throw new ZygoteError(`${dists} lacks Debian's packages for ${architecture}.`)
  return archive
}

/** Nothing vouches for this download, which is why its keys count only by their fingerprints. */
async function keyringOn(url: string, index: string, work: string): Promise<Buffer> {
  const list = await bytesOf(index, undefined, work)
  const found = archiveOf(url, [list])('debian-archive-keyring')
  if (!found) return Buffer.alloc(0)
  const path = 'usr/share/keyrings/debian-archive-keyring.gpg'
  const deb = await bytesOf(found.url, found.sha256, work)
  return fileIn(await unpackDeb(found.name, deb, () => true), path) ?? Buffer.alloc(0)
}

function archiveOf(url: string, lists: readonly Buffer[]): Archive {
  const text = `\n${lists.map((list) => gunzipSync(list).toString('latin1')).join('\n\n')}\n\n`
  return (name) => {
    const at = text.lastIndexOf(`\nPackage: ${name}\n`)
    if (at < 0) return undefined
    const fields = fieldsIn(text.slice(at, text.indexOf('\n\n', at)))
    const depends = `${fields.get('pre-depends') ?? ''},${fields.get('depends') ?? ''}`
    return {
      name,
      url: `${url}/${fields.get('filename') ?? ''}`,
      sha256: fields.get('sha256') ?? '',
      size: Number(fields.get('size')),
      depends: depends.split(',').flatMap((choices) => /[\w.+-]+/.exec(choices)?.[0] ?? []),
    }
  }
}
