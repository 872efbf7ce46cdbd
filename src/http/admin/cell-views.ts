import { ZygoteError } from '../../base/errors.js'
import { hideByName } from '../../base/hidden.js'
import { missingFiles, missingFilesSentence } from '../../site/needed-files.js'
import type { Site } from '../../site/site.js'
import type { CellView } from './api-types.js'

/** Everything that can be queued, or only the one with this symbol. */
export function cellViews(site: Site, only?: string): CellView[] {
  const { catalogue } = site
  if (only !== undefined && !catalogue.choices.has(only))
    throw new ZygoteError(catalogue.unknownWithList(only), 'missing')
  const choices = [...catalogue.choices.values()].filter(({ symbol }) => symbol === (only ?? symbol))
  return choices.map((choice) => {
    const entry = catalogue.entry(choice.symbol)
    const label = 'label' in choice ? choice.label : choice.symbol
    const submenu = entry?.entry === undefined ? undefined : catalogue.cells.get(entry.cell)?.base.label
    return {
      symbol: choice.symbol,
      label,
      menu: submenu ?? null,
      kind: choice.kind,
      args: hideByName(entry?.args ?? {}),
      until: entry?.until ?? 'started',
      missing_files: missingFiles(site, entry).map(({ name }) => `assets/${name}`),
      problem: missingFilesSentence(site, entry) ?? null,
    }
  })
}
