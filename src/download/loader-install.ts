import { existsSync } from 'node:fs'
import { mkdir, mkdtemp, rename, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { ZygoteError } from '../base/errors.js'
import type { MirrorOptions } from './debian/sources.js'
import { checksumMismatch, download, sha256Of, type OnProgress } from './download.js'
import { readLoaderArchive } from './loader-archive.js'
import { ARM64, readDebianLoaders, SIGNED_X86_64 } from './loader-debian.js'
import { isDebianX64, readLoaderPackage } from './loader-package.js'

/** The distribution's iPXE; Debian's signed shim and GRUB for x86-64; and Debian 13's iPXE, shim and GRUB for arm64. */
export type LoaderSet = 'ipxe' | 'grub' | 'arm64'

/** Returns the names of the loaders. */
export function installSet(
  folder: string,
  set: LoaderSet,
  options: MirrorOptions,
  onProgress: OnProgress,
): Promise<string[]> {
  return install(folder, (work) => {
    if (set === 'ipxe') return readLoaderPackage(work, 'iPXE')
    // apt has the host's own proxy settings, and its lists are here already.
    if (set === 'grub' && options.mirror === undefined && isDebianX64())
      return readLoaderPackage(work, 'GRUB')
    return readDebianLoaders(set === 'grub' ? SIGNED_X86_64 : ARM64, options, work, onProgress)
  })
}

/** `from` is iPXE's release archive, as a file or a URL. */
export async function installArchive(
  folder: string,
  from: string,
  expected: string | undefined,
  onProgress: OnProgress,
): Promise<{ names: string[]; sha256: string }> {
  let sha256 = ''
  const names = await install(folder, async (work) => {
    const remote = /^https?:\/\//i.test(from)
    const archive = remote ? join(work, 'archive') : from
    if (!remote && !existsSync(from)) throw new ZygoteError(`There is no file ${from}.`, 'missing')
    sha256 = remote ? await download(from, archive, expected, onProgress) : await sha256Of(from)
    if (expected !== undefined && sha256 !== expected) throw checksumMismatch(from, expected, sha256)
    return readLoaderArchive(archive, from)
  })
  return { names, sha256 }
}

/** Nothing in `folder` changes until the whole source has been read and verified. */
async function install(
  folder: string,
  read: (work: string) => Promise<Map<string, Buffer>>,
): Promise<string[]> {
  const work = await mkdtemp(join(tmpdir(), 'zygote-loaders-'))
  try {
    const loaders = await read(work)
    for (const [name, bytes] of loaders) {
      const path = join(folder, name)
      await mkdir(dirname(path), { recursive: true })
      await writeFile(`${path}.new`, bytes, { flush: true })
      await rename(`${path}.new`, path)
    }
    return [...loaders.keys()].sort()
  } finally {
    await rm(work, { recursive: true, force: true })
  }
}
