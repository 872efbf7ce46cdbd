import { existsSync, statfsSync, statSync } from 'node:fs'
import { dirname } from 'node:path'
import { TARGETS } from '../boot/loader-table.js'
import type { Loaders } from '../boot/loaders.js'
import type { LoaderView, StatusView } from '../http/admin/api-types.js'

// The parts of a status that need no running server.

export function loaderViews(loaders: Loaders): LoaderView[] {
  return TARGETS.map((target) => {
    const choice = loaders.choose(target)
    const size = choice.kind === 'found' && existsSync(choice.path) ? statSync(choice.path).size : null
    return { target, name: choice.name, size, remedy: choice.kind === 'missing' ? choice.remedy : null }
  })
}

/** The folder, or the nearest one above it that exists. */
export function existingFolder(path: string): string {
  return existsSync(path) || dirname(path) === path ? path : existingFolder(dirname(path))
}

export function diskView(path: string): StatusView['disk'] {
  try {
    const { bavail, blocks, bsize } = statfsSync(existingFolder(path))
    return { path, free: bavail * bsize, size: blocks * bsize }
  } catch {
    return null
  }
}
