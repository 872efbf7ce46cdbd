import { closeSync, openSync, readSync, statSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { fileWithin, type FoundFile } from '../base/confine.js'
import type { Clock } from '../base/time.js'
import type { Arch, Target } from '../machines/architectures.js'
import type { CurrentSite } from '../site/site.js'
import type { LoaderState } from '../store/records.js'
import {
  archOf,
  DISTRIBUTION_FOLDERS,
  EFI_ARCHITECTURES,
  grubBeside,
  isGrubShim,
  isSigned,
  isSnponly,
  loaderNames,
  PACKAGED,
} from './loader-table.js'

export type LoaderChoice =
  | { readonly kind: 'found'; readonly name: string; readonly path: string }
  | { readonly kind: 'missing'; readonly name: string; readonly remedy: string }

/** How long a look at the disk is good for. A rack that boots at once asks the same many times. */
const REMEMBER_MS = 500

/** The processor that an EFI program is built for; undefined if the file is not one. */
function efiArch(path: string): Arch | undefined {
  const head = Buffer.alloc(1024)
  const fd = openSync(path, 'r')
  try {
    readSync(fd, head)
  } finally {
    closeSync(fd)
  }
  const at = head.readUInt32LE(0x3c)
  if (head.toString('latin1', 0, 2) !== 'MZ' || head.toString('latin1', at, at + 4) !== 'PE\0\0' || at > 1000)
    return undefined
  return (Object.keys(EFI_ARCHITECTURES) as Arch[]).find(
    (arch) => EFI_ARCHITECTURES[arch].machine === head.readUInt16LE(at + 4),
  )
}

/** Finds a loader among the files of an installed or unpacked distribution package. */
export function findPackaged(name: string, folders: readonly string[]): FoundFile | undefined {
  const { arch, names = [] } = PACKAGED.get(name) ?? {}
  for (const path of names.flatMap((own) => folders.map((folder) => join(folder, own)))) {
    try {
      const stats = statSync(path, { throwIfNoEntry: false })
      if (stats?.isFile() && (!arch || efiArch(path) === arch)) return { path, stats }
    } catch {
      // Unreadable, as /boot can be; the next place may do.
    }
  }
  return undefined
}

/** Boot loaders: the site's own in assets/, then those installed into the state folder, then the distribution's. */
export class Loaders {
  private readonly folders =
    process.env.ZYGOTE_LOADER_PATH?.split(delimiter).filter(Boolean) ?? DISTRIBUTION_FOLDERS
  private readonly remembered = new Map<string, LoaderChoice>()
  private rememberedAt = 0

  constructor(
    private readonly site: CurrentSite,
    private readonly clock: Clock,
  ) {}

  get installFolder(): string {
    return join(this.site().paths.state, 'loaders')
  }

  find(name: string): FoundFile | undefined {
    return this.findInstalled(name) ?? findPackaged(name, this.folders)
  }

  findInstalled(name: string): FoundFile | undefined {
    return fileWithin(this.site().paths.assets, name) ?? fileWithin(this.installFolder, name)
  }

  /** Whether this is iPXE or its shim, as against some other file that a machine fetches. */
  isLoader(name: string): boolean {
    return (
      PACKAGED.has(name) || isSigned(name) || Object.values(this.site().settings.boot.loaders).includes(name)
    )
  }

  /** `wanted` is a host's or rule's choice, which comes before the table's. */
  choose(target: Target | undefined, wanted?: string, state: LoaderState = {}): LoaderChoice {
    const usual = target ? loaderNames(target, this.site().settings.boot, state) : []
    const names = wanted === undefined ? usual : [wanted]
    if (Math.abs(this.clock() - this.rememberedAt) > REMEMBER_MS) {
      this.remembered.clear()
      this.rememberedAt = this.clock()
    }
    const key = [target, ...names].join()
    const choice = this.remembered.get(key) ?? this.search(target, this.withoutOutranked(names))
    this.remembered.set(key, choice)
    return choice
  }

  /** A site that has put in an ipxe.efi of its own means that one, and not the distribution's snponly.efi. */
  private withoutOutranked(names: readonly string[]): readonly string[] {
    const { paths, settings } = this.site()
    if (settings.boot.snponly !== undefined) return names
    return names.filter((name) => {
      const other = name.replace('snponly', 'ipxe')
      if (!isSnponly(name) || !names.includes(other)) return true
      const own = [paths.assets, this.installFolder].find(
        (folder) => fileWithin(folder, name) ?? fileWithin(folder, other),
      )
      return (own === undefined ? this.find(name) : fileWithin(own, name)) !== undefined
    })
  }

  private search(target: Target | undefined, names: readonly string[]): LoaderChoice {
    const [first] = names
    if (first === undefined)
      return { kind: 'missing', name: 'a loader', remedy: 'Name one with "loader" on a host or rule.' }
    for (const name of names) {
      if (/^(https?|tftp):\/\//.test(name)) return { kind: 'found', name, path: name }
      const path = this.find(name)?.path
      if (path === undefined || (isGrubShim(name) && !this.find(grubBeside(name)))) continue
      const built = efiArch(path)
      if (built === undefined || target === undefined || built === archOf(target))
        return { kind: 'found', name, path }
      return {
        kind: 'missing',
        name,
        remedy: `${path} is built for UEFI ${built}; put one for ${target} in its place.`,
      }
    }
    return { kind: 'missing', name: first, remedy: remedyFor(first) }
  }
}

function remedyFor(name: string): string {
  if (
    ['undionly.kpxe', 'ipxe.efi', 'snponly.efi'].includes(name.replace(/^(arm64|riscv64)\//, '')) ||
    isGrubShim(name)
  )
    return `Run \`zygote loaders install\`, or put it at assets/${name}.`
  if (!PACKAGED.has(name) && !name.includes('-sb/')) return `Put it at assets/${name}.`
  return `Run \`zygote loaders install --from ipxeboot.tar.gz\` with iPXE's release archive, or put it at assets/${name}.`
}
