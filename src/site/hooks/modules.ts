import { createHash } from 'node:crypto'
import { readFileSync, realpathSync, statSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { versionOf } from '../../base/confine.js'
import { codeOf } from '../../base/errors.js'

/** By URL. */
export type Sources = ReadonlyMap<string, Uint8Array>

/** A handler or the identifier, with the helpers that it imports, as they were at one moment. */
export interface SiteModule {
  readonly url: string
  readonly files: readonly string[]
  readonly version: string
  /** A new thread loads these, because the files may have been broken since. */
  readonly sources: Sources
}

export function readModule(path: string): SiteModule {
  const files = [...withImports(path, new Set())]
  const version = versionOfAll(files)
  const query = `?zygote-version=${createHash('sha256').update(version).digest('hex').slice(0, 16)}`
  const sources = files.flatMap((file): [string, Uint8Array][] => {
    try {
      return [[pathToFileURL(realpathSync(file)).href + query, new Uint8Array(readFileSync(file))]]
    } catch {
      return []
    }
  })
  return { url: pathToFileURL(path).href + query, files, version, sources: new Map(sources) }
}

export function isCurrent({ files, version }: SiteModule): boolean {
  return version === versionOfAll(files)
}

function withImports(path: string, found: Set<string>): Set<string> {
  if (found.has(path)) return found
  found.add(path)
  try {
    for (const [, name = ''] of readFileSync(path, 'utf8').matchAll(
      /(?:from|import)\s*\(?['"](\.\.?\/[^'"]+)['"]/g,
    )) {
      withImports(resolve(dirname(path), name), found)
    }
  } catch {
    // The import itself reports a missing file.
  }
  return found
}

function versionOfAll(files: readonly string[]): string {
  return files
    .map((file) => {
      try {
        return versionOf(statSync(file))
      } catch (error) {
        return codeOf(error)
      }
    })
    .join()
}
