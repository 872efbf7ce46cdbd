import { execFile } from 'node:child_process'
import { existsSync, readFileSync, readlinkSync, readdirSync, rmSync, symlinkSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { promisify } from 'node:util'
import { messageOf, ZygoteError } from '../base/errors.js'
import { DISTRIBUTION_FOLDERS, PACKAGED } from '../boot/loader-table.js'
import { findPackaged } from '../boot/loaders.js'

/** Each script runs in an empty folder, and unpacks its distribution's iPXE into root/ without installing it. */
const RECIPES: readonly (readonly [tool: string, script: string])[] = [
  [
    'apt-get',
    // A new machine has no package lists. Fetching them into this folder leaves the system's alone, and needs no root.
    `own="-o Dir::State::Lists=$PWD/lists -o Dir::Cache=$PWD/cache"
     apt-get -qq download ipxe || { mkdir -p lists/partial cache && apt-get -qq $own update && apt-get -qq $own download ipxe; }
     dpkg-deb -x ipxe_*.deb root`,
  ],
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

/** Downloads the distribution's iPXE package into the empty folder `work`, and returns its loaders by name. */
export async function readLoaderPackage(work: string): Promise<Map<string, Buffer>> {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/sbin']
  const [tool, script] =
    RECIPES.find(([name]) => folders.some((folder) => existsSync(join(folder, name)))) ?? []
  if (tool === undefined || script === undefined)
    throw new ZygoteError(`This system has none of apt, dnf, pacman and apk. ${ELSEWHERE}`)
  try {
    await promisify(execFile)('/bin/sh', ['-ec', `mkdir root\n${script}`], {
      cwd: work,
      timeout: 300_000,
      env: { ...process.env, PATH: folders.join(delimiter) },
    })
  } catch (error) {
    throw new ZygoteError(
      `${tool} could not download iPXE (${messageOf(error).trim().split('\n').at(-1) ?? ''}). ${ELSEWHERE}`,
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
    throw new ZygoteError(
      `The package that ${tool} downloaded holds no loader that Zygote knows. ${ELSEWHERE}`,
    )
  return loaders
}
