import { existsSync } from 'node:fs'
import { mkdir, mkdtemp, rename, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { ZygoteError } from '../base/errors.js'
import { checksumMismatch, download, sha256Of, type OnProgress } from './download.js'
import { readLoaderArchive } from './loader-archive.js'
import { readLoaderPackage } from './loader-package.js'

export interface LoaderSource {
  /** iPXE's release archive, as a file or a URL. Without it, the distribution's package. */
  readonly from?: string | undefined
  readonly sha256?: string | undefined
  /** Only the distribution's GRUB. */
  readonly grub?: boolean | undefined
}

export interface Installed {
  readonly names: readonly string[]
  /** Of the archive, if there was one. */
  readonly sha256: string | undefined
}

/** Nothing in `folder` changes until the whole source has been read and verified. */
export async function installLoaders(
  folder: string,
  { from, sha256, grub }: LoaderSource,
  onProgress: OnProgress,
): Promise<Installed> {
  const work = await mkdtemp(join(tmpdir(), 'zygote-loaders-'))
  try {
    let actual: string | undefined
    let loaders: Map<string, Buffer>
    if (from === undefined) {
      loaders = await readLoaderPackage(work, grub)
    } else {
      const remote = /^https?:\/\//i.test(from)
      const archive = remote ? join(work, 'archive') : from
      if (!remote && !existsSync(from)) throw new ZygoteError(`There is no file ${from}.`, 'missing')
      actual = remote ? await download(from, archive, sha256, onProgress) : await sha256Of(from)
      if (sha256 !== undefined && actual !== sha256) throw checksumMismatch(from, sha256, actual)
      loaders = await readLoaderArchive(archive, from)
    }
    for (const [name, bytes] of loaders) {
      const path = join(folder, name)
      await mkdir(dirname(path), { recursive: true })
      await writeFile(`${path}.new`, bytes, { flush: true })
      await rename(`${path}.new`, path)
    }
    return { names: [...loaders.keys()].sort(), sha256: actual }
  } finally {
    await rm(work, { recursive: true, force: true })
  }
}
