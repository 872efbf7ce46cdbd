import { ZygoteError } from '../base/errors.js'
import { PACKAGED } from '../boot/loader-table.js'
import type { Arch } from '../machines/architectures.js'
import { bytesOf, firstArchive, type Release } from './debian/archive.js'
import { fileIn, unpackDeb, type Tree } from './debian/deb.js'
import { sourcesFor, type MirrorOptions } from './debian/sources.js'
import type { OnProgress } from './download.js'

// Loaders from Debian's archive, on any host. Another distribution's shim would not trust the worker's kernel.

export interface DebianLoaders {
  readonly release: Release
  readonly packages: readonly string[]
  /** Debian 13's ipxe has builds for every processor, and a host keeps its own where it has one. */
  readonly architectures: readonly Arch[]
}

export const SIGNED_X86_64: DebianLoaders = {
  release: { suite: 'bookworm', architecture: 'amd64', components: ['main'] },
  packages: ['shim-signed', 'grub-efi-amd64-signed'],
  architectures: ['x86_64'],
}

/** Debian 12 has no iPXE for these. */
export const ARM64: DebianLoaders = {
  release: { suite: 'trixie', architecture: 'arm64', components: ['main'] },
  packages: ['ipxe', 'shim-signed', 'grub-efi-arm64-signed'],
  architectures: ['arm64', 'riscv64'],
}

const FOLDERS = ['usr/lib/ipxe', 'usr/lib/grub', 'usr/lib/shim']

/** Returns the loaders by the names that we serve them under. */
export async function readDebianLoaders(
  { release, packages, architectures }: DebianLoaders,
  options: MirrorOptions,
  work: string,
  onProgress: OnProgress,
): Promise<Map<string, Buffer>> {
  const archive = await firstArchive(sourcesFor(options), release, work)
  if (typeof archive === 'string') throw new ZygoteError(`${archive} Name a mirror of Debian with --mirror.`)
  const tree: Tree = new Map()
  for (const name of packages) {
    const found = archive(name)
    if (!found) throw new ZygoteError(`The mirror's ${release.suite} has no package ${name}.`)
    const deb = await bytesOf(found.url, found.sha256, work, onProgress)
    await unpackDeb(name, deb, (path) => /\.efi(\.signed)?$/.test(path), tree)
  }
  const loaders = new Map<string, Buffer>()
  for (const [name, { arch, names }] of PACKAGED) {
    if (!arch || !architectures.includes(arch)) continue
    // A name with no processor in it is a link to the x86-64 build.
    const paths = names
      .filter((own) => !/^(ipxe|snponly)\.efi$/.test(own))
      .flatMap((own) => FOLDERS.map((folder) => `${folder}/${own}`))
    const bytes = paths.map((path) => fileIn(tree, path)).find(Boolean)
    if (bytes) loaders.set(name, bytes)
  }
  return loaders
}
