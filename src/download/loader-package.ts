import { execFile } from 'node:child_process'
import { existsSync, readdirSync, readFileSync, readlinkSync, rmSync, symlinkSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { promisify } from 'node:util'
import { messageOf, ZygoteError } from '../base/errors.js'
import { DISTRIBUTION_FOLDERS, PACKAGED } from '../boot/loader-table.js'
import { findPackaged } from '../boot/loaders.js'

// A new machine has no package lists. Fetching them into this folder leaves the system's alone, and needs no root.
const APT = `own=
  unpack() {
    apt-get -qq $own download "$1" || {
      own="-o Dir::State::Lists=$PWD/lists -o Dir::Cache=$PWD/cache"
      mkdir -p lists/partial cache && apt-get -qq $own update && apt-get -qq $own download "$1"
    } && dpkg-deb -x "$1"_*.deb root || return
  }`
const APT_SIGNED = `${APT}\nunpack shim-signed && unpack grub-efi-amd64-signed`

/** Each script runs in an empty folder, and unpacks its distribution's iPXE into root/ without installing it. */
const RECIPES: readonly (readonly [tool: string, script: string])[] = [
  ['apt-get', `${APT}\nunpack ipxe`],
  [
    'dnf',
    `dnf -q download ipxe-bootimgs-x86 || dnf -q download ipxe-bootimgs
     dnf -q download ipxe-bootimgs-aarch64 || true
     for rpm in *.rpm; do rpm2archive - <"$rpm" | tar -xzf - -C root; done`,
  ],
  ['pacman', 'curl -fsSL -o package "$(pacman -Sddp ipxe)" && bsdtar -xf package -C root'],
  [
    'apk',
    `apk fetch -q --no-cache $(apk search -q --no-cache 'ipxe*'); for apk in *.apk; do tar -xzf "$apk" -C root; done`,
  ],
]

const ELSEWHERE =
  "Download ipxeboot.tar.gz from iPXE's releases and run `zygote loaders install --from ipxeboot.tar.gz`."

const PATH = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/sbin']

/** Whether this host's own shim and GRUB are the ones that trust the worker's kernel. */
export function isDebianX64(): boolean {
  return (
    process.arch === 'x64' &&
    existsSync('/etc/os-release') &&
    /^ID=debian$/m.test(readFileSync('/etc/os-release', 'utf8'))
  )
}

function hasTool(name: string): boolean {
  return PATH.some((folder) => existsSync(join(folder, name)))
}

/** Downloads the distribution's iPXE package, or Debian's own shim and GRUB, into the empty folder `work`, and returns its loaders by name. */
export async function readLoaderPackage(work: string, what: 'iPXE' | 'GRUB'): Promise<Map<string, Buffer>> {
  const recipes = what === 'GRUB' ? [['apt-get', APT_SIGNED] as const] : RECIPES
  const remedy = what === 'GRUB' ? 'Name a mirror of Debian with --mirror.' : ELSEWHERE
  const [tool, script] = recipes.find(([name]) => hasTool(name)) ?? []
  if (tool === undefined || script === undefined)
    throw new ZygoteError(
      `This system has ${what === 'GRUB' ? 'no apt' : 'none of apt, dnf, pacman and apk'}. ${remedy}`,
    )
  try {
    await promisify(execFile)('/bin/sh', ['-ec', `mkdir root\n${script}`], {
      cwd: work,
      timeout: what === 'GRUB' ? 30_000 : 300_000,
      env: { ...process.env, PATH: PATH.join(delimiter) },
    })
  } catch (error) {
    throw new ZygoteError(
      `${tool} could not download ${what} (${messageOf(error).trim().split('\n').at(-1) ?? ''}). ${remedy}`,
    )
  }

  const root = join(work, 'root')
  for (const entry of readdirSync(root, { recursive: true, withFileTypes: true })) {
    const path = join(entry.parentPath, entry.name)
    const target = entry.isSymbolicLink() ? readlinkSync(path) : ''
    // Debian links /usr/lib/ipxe/ipxe.efi to /boot/ipxe.efi, meaning the package's own.
    if (!target.startsWith('/')) continue
    rmSync(path)
    symlinkSync(join(root, target), path)
  }
  const unpacked = DISTRIBUTION_FOLDERS.map((folder) => join(root, folder))
  const loaders = new Map<string, Buffer>()
  for (const name of PACKAGED.keys()) {
    const found = findPackaged(name, unpacked)
    if (found) loaders.set(name, readFileSync(found.path))
  }
  if (loaders.size === 0)
    throw new ZygoteError(`The package that ${tool} downloaded holds no loader that Zygote knows. ${remedy}`)
  return loaders
}
