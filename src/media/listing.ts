import { titleOf } from '../site/isos/cells.js'
import type { Iso } from '../site/isos/isos.js'
import { missingFilesSentence } from '../site/needed-files.js'
import type { Site } from '../site/site.js'
import { imageFiles } from './files.js'
import { ImageCache } from './images/cache.js'

/** One file of media/, as `media list --json` and the API show it. */
export interface MediaRow {
  name: string
  kind: 'iso' | 'image'
  file: string
  size: number
  family: string | null
  title: string | null
  arch: string | null
  firmware: string[] | null
  memory: number | null
  tested: boolean | null
  cells: string[]
  note: string | null
  problem: string | null
  converted: boolean | null
  disk_size: number | null
  sent_size: number | null
}

/** The families that test/lab/iso.test.js boots. */
const BOOTED: readonly string[] = ['debian-live', 'fedora-live', 'memtest']

const BLANK = {
  ...{ family: null, title: null, arch: null, firmware: null, memory: null, tested: null },
  ...{ note: null, problem: null, converted: null, disk_size: null, sent_size: null },
}

export function mediaRows(site: Site): MediaRow[] {
  const cache = new ImageCache(site.paths)
  const images = imageFiles(site.paths).map((image): MediaRow => {
    const manifest = cache.manifest(image)
    return {
      ...{ name: image.name, kind: 'image', file: `media/${image.file}`, size: image.stats.size },
      ...{ ...BLANK, cells: [], converted: manifest !== undefined },
      ...(manifest && {
        disk_size: manifest.size,
        sent_size: manifest.packed,
        firmware: [...manifest.firmware],
      }),
    }
  })
  return [...site.isos.map((iso) => isoRow(site, iso)), ...images]
}

function isoRow(site: Site, iso: Iso): MediaRow {
  const { name, file, size, found } = iso
  const entries = site.catalogue.entries().filter((entry) => entry.iso === iso)
  return {
    ...{ name, kind: 'iso', file: `media/${file}`, size, ...BLANK },
    cells: entries.map(({ symbol }) => symbol),
    problem: missingFilesSentence(site, entries[0]) ?? null,
    ...(found && {
      family: found.recipe.family,
      title: titleOf(iso),
      arch: found.arch ?? null,
      firmware: found.firmware.map((kind) => (kind === 'efi' ? 'uefi' : kind)),
      memory: found.memory ?? null,
      tested: !found.recipe.isOwn && BOOTED.includes(found.recipe.family),
      note: found.recipe.note ?? null,
    }),
  }
}
