import { fileWithin } from '../base/confine.js'
import { WORKER_FILES, type Entry, type NeededFile } from './catalogue.js'
import { NEEDS_NETBOOT } from './isos/netboot.js'
import { isoObstacle } from './isos/obstacle.js'
import type { Site } from './site.js'

/** The files that an entry declares and assets/ lacks. A file gets its name only once it is whole and verified. */
export function missingFiles({ paths }: Site, entry: Entry | undefined): NeededFile[] {
  return entry?.files.filter(({ name }) => !fileWithin(paths.assets, name)) ?? []
}

export function missingFilesSentence(site: Site, entry: Entry | undefined): string | undefined {
  const obstacle = entry?.iso && isoObstacle(site.paths, entry.iso)
  if (obstacle !== undefined) return obstacle
  const names = missingFiles(site, entry).map(({ name }) => `assets/${name}`)
  if (!entry || names.length === 0) return undefined
  const why = entry.iso?.found?.recipe.method === 'debian-netboot' ? `${NEEDS_NETBOOT} ` : ''
  const wanted = entry.files.every(({ name }) => WORKER_FILES.includes(name)) ? 'worker' : entry.symbol
  return `${why}${entry.symbol} cannot boot while ${names.join(', ')} ${names.length > 1 ? 'are' : 'is'} missing. Run \`zygote assets fetch ${wanted}\`.`
}

/** What follows the label of an entry that has such a sentence. */
export function menuMark(site: Site, entry: Entry): string {
  if (entry.iso && isoObstacle(site.paths, entry.iso) !== undefined) return ' (cannot boot)'
  return missingFiles(site, entry).length > 0 ? ' (files missing)' : ''
}
