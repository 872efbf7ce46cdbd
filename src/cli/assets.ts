import type { Command } from 'commander'
import { fileWithin } from '../base/confine.js'
import { messageOf } from '../base/errors.js'
import { formatSize } from '../base/size.js'
import type { Site } from '../site/site.js'
import type { Asset } from '../download/assets.js'
import type { OnProgress } from '../download/download.js'
import type { WorkerOptions } from '../download/worker/fetch.js'
import { Exit } from './exit.js'
import { siteCommand, warnUnlessSite, type SiteOptions } from './options.js'
import { print, printError, printRows } from './output.js'

const NONE = 'No cell declares any files.'

export function addAssets(program: Command): void {
  const assets = program.command('assets').description('get the files that cells declare')
  siteCommand(
    assets,
    'fetch [cell...]',
    'download or copy the files of these cells, or of all, and verify them; "worker" builds the worker',
  )
    .option('--force', 'fetch files that are already there too')
    .option(
      '--mirror <url>',
      "build the worker from this Debian mirror, and not from this host's apt sources",
    )
    .option('--keyring <file>', "trust these keys for the worker's mirror")
    .action(fetchAll)
  siteCommand(assets, 'list [cell...]', 'show the declared files, and which are missing')
    .option('--json', 'print JSON, for scripts')
    .action(list)
}

async function declared(
  names: readonly string[],
  options: SiteOptions,
): Promise<{ site: Site; assets: Asset[]; hasWorker: boolean }> {
  const [{ loadSite }, { declaredAssets, isOfWorker }] = await Promise.all([
    import('../site/site.js'),
    import('../download/assets.js'),
  ])
  const site = loadSite(options)
  const { catalogue } = site
  // A site may have a cell of that name.
  const isWorker = (name: string): boolean => name === 'worker' && !catalogue.cells.has(name)
  const cells = names.filter((name) => !isWorker(name))
  if (cells.length === names.length) {
    const assets = declaredAssets(site, cells)
    return { site, assets, hasWorker: assets.some(isOfWorker) }
  }
  const others = cells.length > 0 ? declaredAssets(site, cells).filter((asset) => !isOfWorker(asset)) : []
  return { site, assets: [...declaredAssets(site, []).filter(isOfWorker), ...others], hasWorker: true }
}

async function fetchAll(names: string[], options: SiteOptions & WorkerOptions): Promise<void> {
  const [{ site, assets, hasWorker }, { fetchAsset, isOfWorker }, { withProgress }] = await Promise.all([
    declared(names, options),
    import('../download/assets.js'),
    import('./progress.js'),
  ])
  warnUnlessSite(site.paths)
  const tasks = new Map<string, (onProgress: OnProgress) => Promise<string>>()
  if (hasWorker) {
    const { fetchWorker } = await import('../download/worker/fetch.js')
    tasks.set('worker', (onProgress) => fetchWorker(site.paths.assets, options, onProgress))
  }
  for (const asset of assets.filter((own) => !isOfWorker(own)))
    tasks.set(asset.name, (onProgress) => fetchAsset(site, asset, options.force === true, onProgress))
  if (tasks.size === 0) print(NONE)
  let failed = false
  for (const [name, task] of tasks) {
    try {
      print(`${name}: ${await withProgress(name, task)}`)
    } catch (error) {
      printError(`${name}: ${messageOf(error)}`)
      failed = true
    }
  }
  if (failed) throw new Exit(1)
}

async function list(names: string[], options: SiteOptions & { json?: boolean }): Promise<void> {
  const { site, assets } = await declared(names, options)
  const rows = assets.map(({ name, symbols, url, path }) => {
    const size = fileWithin(site.paths.assets, name)?.stats.size ?? null
    return {
      name,
      present: size !== null,
      size,
      cells: symbols,
      source: url ?? path[0] ?? "Debian's packages",
    }
  })
  printRows(
    rows,
    options.json,
    {
      FILE: (row) => row.name,
      SIZE: ({ size }) => (size === null ? 'missing' : formatSize(size)),
      'NEEDED BY': (row) => row.cells.join(' '),
      SOURCE: (row) => row.source,
    },
    NONE,
  )
}
