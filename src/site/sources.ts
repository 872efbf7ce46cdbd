import { existsSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { fileWithin, listFolder } from '../base/confine.js'
import { SourceError } from './problems.js'
import { isHandler } from '../render/handler.js'
import { TEMPLATE_SUFFIX } from '../render/templates.js'
import type { Core } from '../app/core.js'

const DEEPEST_FOLDER = 6

/** Every file below cells/, relative to it. */
export function cellFiles(root: string, folder: string = '', depth: number = DEEPEST_FOLDER): string[] {
  return listFolder(join(root, folder)).flatMap((entry) => {
    const name = folder ? `${folder}/${entry}` : entry
    if (fileWithin(root, name)) return [name]
    const isFolder = existsSync(join(root, name)) && statSync(join(root, name)).isDirectory()
    return isFolder && depth > 0 && entry !== 'node_modules' ? cellFiles(root, name, depth - 1) : []
  })
}

/** Compiles every template and loads every module, so that each has a good version to fall back on. Returns their mistakes. */
export async function loadSources({ site, templates, code }: Core): Promise<SourceError[]> {
  const { cells } = site().paths
  const files = cellFiles(cells)
  const errors = files.flatMap((name) =>
    name.endsWith(TEMPLATE_SUFFIX) ? (templates.check(name) ?? []) : [],
  )
  const modules = [
    ...files.filter(isHandler).flatMap((name) => fileWithin(cells, name)?.path ?? []),
    site().identifier,
  ]
  for (const path of modules.filter((module) => module !== undefined)) {
    await code.load(path).catch((error: unknown) => {
      if (!(error instanceof SourceError)) throw error
      errors.push(error)
    })
  }
  return errors
}

const LOOK_EVERY_MS = 500

/**
 * Loads the sources now and after each edit, so that a mistake is reported before a machine meets it.
 * Resolves to the function that stops it.
 */
export async function watchSources(core: Core): Promise<() => void> {
  let reported: string[] = []
  let timer: NodeJS.Timeout | undefined
  let stopped = false
  const look = async (): Promise<void> => {
    const began = performance.now()
    const errors = await loadSources(core).catch(() => [])
    // Templates report their own mistakes as they compile.
    const messages = errors.flatMap(({ place, message }) =>
      place.file.endsWith(TEMPLATE_SUFFIX) ? [] : [message],
    )
    for (const message of messages) if (!reported.includes(message)) core.log.error({}, message)
    reported = messages
    // A site with very many files is looked at less often.
    const pause = timer
      ? Math.min(LOOK_EVERY_MS + 100 * (performance.now() - began), 20 * LOOK_EVERY_MS)
      : LOOK_EVERY_MS
    if (!stopped) timer = setTimeout(() => void look(), pause).unref()
  }
  await look()
  return () => {
    stopped = true
    clearTimeout(timer)
  }
}
