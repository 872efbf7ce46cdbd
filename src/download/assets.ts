import { existsSync } from 'node:fs'
import { copyFile, mkdir, rename, rm } from 'node:fs/promises'
import { basename, dirname, join, resolve } from 'node:path'
import { fileWithin } from '../base/confine.js'
import { messageOf, ZygoteError } from '../base/errors.js'
import { httpFetch } from '../net/http-fetch.js'
import type { NeededFile } from '../site/catalogue.js'
import type { Site } from '../site/site.js'
import { checksumMismatch, download, sha256Of, type OnProgress } from './download.js'

/** A declared file, and the symbols that need it. */
export interface Asset extends NeededFile {
  readonly symbols: readonly string[]
}

/** Whether it comes from building the worker. */
export function isOfWorker({ url, path }: NeededFile): boolean {
  return url === undefined && path.length === 0
}

/** The files of these cells or symbols; of all, if none is named. */
export function declaredAssets({ catalogue }: Site, names: readonly string[]): Asset[] {
  const unknown = names.find((name) => !catalogue.choices.has(name) && !catalogue.cells.has(name))
  if (unknown !== undefined) throw new ZygoteError(catalogue.unknownWithList(unknown), 'missing')
  const assets = new Map<string, Asset>()
  for (const { symbol, cell, files } of catalogue.entries()) {
    if (names.length > 0 && !names.some((name) => [symbol, cell, `submenu-${cell}`].includes(name))) continue
    for (const file of files)
      assets.set(file.name, { ...file, symbols: [...(assets.get(file.name)?.symbols ?? []), symbol] })
  }
  return [...assets.values()]
}

/** Puts a file in place, unless it is there and right. It gets its name only once it is whole and verified. */
export async function fetchAsset(
  { paths }: Site,
  file: NeededFile,
  force: boolean,
  onProgress: OnProgress,
): Promise<'present' | 'copied' | 'downloaded'> {
  const present = force ? undefined : fileWithin(paths.assets, file.name)
  if (present && (file.sha256 === undefined || (await sha256Of(present.path)) === file.sha256))
    return 'present'
  const target = join(paths.assets, file.name)
  // Hidden files are never served.
  const partial = join(dirname(target), `.${basename(target)}.part`)
  const local = file.path.map((path) => resolve(paths.dir, path)).find((path) => existsSync(path))
  const source = local ?? file.url
  if (source === undefined)
    throw new ZygoteError(
      `There is no file at ${file.path.join(' or ')}.${file.hint === undefined ? '' : ` ${file.hint}`}`,
    )

  await mkdir(dirname(target), { recursive: true })
  if (local === undefined) {
    await download(
      source,
      partial,
      file.sha256 ?? (await listedChecksum(file.checksums ?? '', source)),
      onProgress,
    )
  } else {
    await copyFile(local, partial)
    const actual = await sha256Of(partial)
    if (file.sha256 !== undefined && actual !== file.sha256) {
      await rm(partial)
      throw checksumMismatch(local, file.sha256, actual)
    }
  }
  await rename(partial, target)
  return local === undefined ? 'downloaded' : 'copied'
}

/** Looks a file up in its publisher's list: sha256sum's or BSD's format, or a .treeinfo. */
export async function listedChecksum(listUrl: string, url: string): Promise<string> {
  let list: string
  try {
    const response = await httpFetch(listUrl, { signal: AbortSignal.timeout(30_000) })
    if (!response.ok) throw new Error(`the server answered ${response.status}`)
    list = await response.text()
  } catch (error) {
    throw new ZygoteError(`Cannot download ${listUrl}: ${messageOf(error)}.`)
  }
  const forms = [
    /^(?<sum>[0-9a-f]{64}|[0-9a-f]{128}) +\*?(?<name>.+)$/i,
    /^SHA256 \((?<name>.+)\) = (?<sum>[0-9a-f]{64})$/i,
    /^(?<name>\S+) = sha256:(?<sum>[0-9a-f]{64})$/i,
  ]
  const path = decodeURIComponent(new URL(url).pathname)
  const matches = list
    .split('\n')
    .flatMap((line) => forms.map((form) => form.exec(line.trim())?.groups))
    .filter((groups) => groups !== undefined)
    .map(({ sum = '', name = '' }) => ({ sum: sum.toLowerCase(), name: name.replace(/^\.\//, '') }))
    .filter(({ name }) => path.endsWith(`/${name}`))
  const [best] = matches.sort((a, b) => b.name.length - a.name.length)
  if (!best)
    throw new ZygoteError(
      `${listUrl} has no SHA-256 for ${url}; the publisher may have replaced that file with a newer one.`,
    )
  return best.sum
}
