import type { SitePaths } from '../paths.js'
import { contentVersion, statsOf } from './files.js'
import type { Iso } from './isos.js'
import { netbootMismatch } from './netboot.js'

/** Why no machine can boot this ISO now. */
export function isoObstacle(paths: SitePaths, iso: Iso): string | undefined {
  const { found, file, problem } = iso
  if (!found) return problem
  const stats = statsOf(iso.path)
  if (!stats) return `media/${file} has been removed.`
  if (contentVersion(stats) !== iso.version)
    return `media/${file} is still being copied, or has just changed.`
  if (found.firmware.length === 0)
    return `media/${file} has no boot loader that iPXE can start, and no recipe fits it. Its files are served below /media/${iso.name}/.`
  return netbootMismatch(paths, iso)
}
