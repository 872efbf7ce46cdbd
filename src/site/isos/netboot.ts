import { closeSync, openSync, readSync } from 'node:fs'
import { fileWithin } from '../../base/confine.js'
import { releaseOf } from '../../iso/kernel.js'
import type { CellSettings } from '../cells-schema.js'
import type { SitePaths } from '../paths.js'
import type { Iso } from './isos.js'

export const NEEDS_NETBOOT =
  "The initrd in Debian's installer ISO reads only discs, so the ISO also needs the netboot kernel and initrd."

const DEBIAN_ARCHITECTURES = { x86: 'i386', x86_64: 'amd64', arm64: 'arm64', riscv64: 'riscv64' }

export function netbootNames({ name }: Iso): { kernel: string; initrd: string } {
  return { kernel: `netboot/${name}/linux`, initrd: `netboot/${name}/initrd.gz` }
}

export function netbootFiles(iso: Iso): CellSettings['files'] {
  const { suite = 'stable', version = '', arch: own = 'x86_64', origin = 'Debian' } = iso.found ?? {}
  const arch = DEBIAN_ARCHITECTURES[own]
  const images = `https://deb.debian.org/debian/dists/${suite}/main/installer-${arch}/current/images`
  return Object.fromEntries(
    Object.values(netbootNames(iso)).map((name): [string, CellSettings['files'][string]] => {
      // Kali, Devuan and old Ubuntu servers have the same installer, but their own kernels.
      if (origin !== 'Debian') return [name, { path: [], hint: `Copy it from ${origin}'s netboot images.` }]
      const file = `debian-installer/${arch}${name.slice(name.lastIndexOf('/'))}`
      const path = [`/usr/lib/debian-installer/images/${version}/${arch}/text/${file}`]
      return [name, { path, url: `${images}/netboot/${file}`, checksums: `${images}/SHA256SUMS` }]
    }),
  )
}

/** The installer loads its drivers from the image, which has them for one kernel only. */
export function netbootMismatch({ assets }: SitePaths, iso: Iso): string | undefined {
  const wanted = iso.found?.recipe.method === 'debian-netboot' ? iso.found.kernelRelease : undefined
  const { kernel, initrd } = netbootNames(iso)
  const present = wanted === undefined ? undefined : kernelRelease(fileWithin(assets, kernel)?.path)
  if (present === undefined || present === wanted) return undefined
  return `media/${iso.file} has drivers for Linux ${wanted ?? ''}, but assets/${kernel} is ${present}. Replace it and assets/${initrd} with the netboot files of the image's own point release, or use a newer image.`
}

function kernelRelease(path: string | undefined): string | undefined {
  if (path === undefined) return undefined
  const head = Buffer.alloc(64 * 1024)
  try {
    const fd = openSync(path, 'r')
    try {
      readSync(fd, head)
    } finally {
      closeSync(fd)
    }
  } catch {
    // The machine's own request for it will say why.
    return undefined
  }
  return releaseOf(head)
}
