import { readFile } from 'node:fs/promises'
import { versionOf, type FoundFile } from '../base/confine.js'
import type { Arch } from '../machines/architectures.js'
import { grubWithScript } from './grub-image.js'
import { EFI_SUFFIXES, GRUB_NAMES } from './loader-table.js'
import type { Loaders } from './loaders.js'

// Debian 12's iPXE cannot start a disk on UEFI, and returning to the firmware hangs or takes minutes.
// So it is given a GRUB that finds the disk's own loader.

/** For an iPXE that can start a disk itself, and cannot list a folder. */
const SYSTEM_FOLDERS = [
  'debian',
  'ubuntu',
  'proxmox',
  'redhat',
  'almalinux',
  'rocky',
  'centos',
  'fedora',
  'opensuse',
  'sles',
]

/** \EFI\BOOT is last, because the shim in it puts the disk before the network in the boot order. */
function loaderPaths(suffix: string, folders: readonly string[], programs: readonly string[]): string[] {
  return [
    ...programs.flatMap((program) => folders.map((folder) => `/EFI/${folder}/${program}${suffix}.efi`)),
    `/EFI/systemd/systemd-boot${suffix}.efi`,
    '/EFI/Microsoft/Boot/bootmgfw.efi',
    `/EFI/BOOT/BOOT${suffix.toUpperCase()}.EFI`,
  ]
}

/** The paths that iPXE's `sanboot --filename` is to try. */
export function sanbootPaths(arch: Arch): string[] {
  const suffix = EFI_SUFFIXES[arch]
  return suffix ? loaderPaths(suffix, SYSTEM_FOLDERS, ['shim']).map((path) => path.replaceAll('/', '\\')) : []
}

/** Comes to its end only if no disk has a loader that starts. `$tried` is then empty if none was found. */
export function localDiskGrubScript(arch: Arch): string {
  const suffix = EFI_SUFFIXES[arch] ?? ''
  return `set volumes=
set tried=
for volume in (hd*); do
  set type=
  probe --set type --fs $volume
  if [ "$type" = fat ]; then set volumes="$volumes $volume"; fi
done
function start {
  if [ -f "$1$2" ]; then
    regexp --set 1:root '^.(.*).$' $1
    set tried=y
    echo "Starting $1$2"
    if chainloader "$2"; then boot; fi
  fi
}
for program in shim grub; do
  for volume in $volumes; do
    for folder in $volume/EFI/*; do
      regexp --set 1:name '([^/]*)$' "$folder"
      if ! regexp '^[Bb][Oo][Oo][Tt]$' "$name"; then start $volume "/EFI/$name/\${program}${suffix}.efi"; fi
    done
  done
done
for path in ${loaderPaths(suffix, [], []).join(' ')}; do
  for volume in $volumes; do start $volume $path; done
done
`
}

/** Makes that GRUB from the distribution's, once for each version of the file. */
export class LocalDiskLoaders {
  private readonly made = new Map<Arch, { readonly version: string; readonly image: Promise<Buffer> }>()

  constructor(private readonly loaders: Pick<Loaders, 'find'>) {}

  source(arch: Arch): FoundFile | undefined {
    const name = GRUB_NAMES[arch]
    return name === undefined ? undefined : this.loaders.find(name)
  }

  /** Undefined if there is no GRUB for this architecture. */
  image(arch: Arch): Promise<Buffer> | undefined {
    const file = this.source(arch)
    if (!file) return undefined
    const version = `${file.path} ${versionOf(file.stats)}`
    const last = this.made.get(arch)
    if (last?.version === version) return last.image
    const image = readFile(file.path).then((bytes) =>
      grubWithScript(bytes, `${localDiskGrubScript(arch)}exit\n`, file.path),
    )
    this.made.set(arch, { version, image })
    // A read that failed may succeed the next time.
    image.catch(() => this.made.delete(arch))
    return image
  }
}
