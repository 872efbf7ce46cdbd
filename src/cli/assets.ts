import type { Command } from 'commander'
import { fileWithin } from '../base/confine.js'
import { messageOf } from '../base/errors.js'
import { formatSize } from '../base/size.js'
import type { Site } from '../site/site.js'
import type { Asset } from '../download/assets.js'
import { Exit } from './exit.js'
import { siteCommand, type SiteOptions } from './options.js'
import { print, printError, printRows } from './output.js'

const NONE = 'No cell declares any files.'

export function addAssets(program: Command): void {
  const assets = program.command('assets').description('get the files that cells declare')
  siteCommand(
    assets,
    'fetch [cell...]',
    'download or copy the files of these cells, or of all, and verify them',
  )
    .option('--force', 'fetch files that are already there too')
    .action(fetchAll)
  siteCommand(assets, 'list [cell...]', 'show the declared files, and which are missing')
    .option('--json', 'print JSON, for scripts')
    .action(list)
}

async function declared(
  names: readonly string[],
  options: SiteOptions,
): Promise<{ site: Site; assets: Asset[] }> {
  const [{ loadSite }, { declaredAssets }] = await Promise.all([
    import('../site/site.js'),
    import('../download/assets.js'),
  ])
  const site = loadSite(options)
  return { site, assets: declaredAssets(site, names) }
}

async function fetchAll(names: string[], options: SiteOptions & { force?: boolean }): Promise<void> {
  const [{ site, assets }, { fetchAsset }, { withProgress }] = await Promise.all([
    declared(names, options),
    import('../download/assets.js'),
    import('./progress.js'),
  ])
  if (assets.length === 0) print(NONE)
  let failed = false
  for (const asset of assets) {
    try {
      print(
        `${asset.name}: ${await withProgress(asset.name, (onProgress) => fetchAsset(site, asset, options.force === true, onProgress))}`,
      )
    } catch (error) {
      printError(`${asset.name}: ${messageOf(error)}`)
      failed = true
    }
  }
  if (failed) throw new Exit(1)
}

async function list(names: string[], options: SiteOptions & { json?: boolean }): Promise<void> {
  const { site, assets } = await declared(names, options)
  const rows = assets.map(({ name, symbols, url, path }) => {
    const size = fileWithin(site.paths.assets, name)?.stats.size ?? null
    return { name, present: size !== null, size, cells: symbols, source: url ?? path[0] }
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
