import { isParams, type Params } from '../../base/params.js'
import { assignedSymbols, type Caller } from '../../boot/callers.js'
import type { Catalogue, Entry } from '../../site/catalogue.js'
import type { Site } from '../../site/site.js'
import { privateOwners } from './owners.js'

export interface Wanted {
  readonly folder: string
  readonly action: string
  /** The entry whose args would apply. */
  readonly entry: Entry | undefined
  readonly caller: Caller
}

/** Naming another cell in `delegated` does not open a private cell's folder. */
export function isPrivate(catalogue: Catalogue, folder: string, entry: Entry | undefined): boolean {
  return entry?.private === true || catalogue.cells.get(folder)?.base.private === true
}

/** `given` means that it is private, and that the site gave it to the machine that the caller says it is. */
export function accessTo(
  site: Site,
  { folder, action, entry, caller }: Wanted,
): 'public' | 'given' | 'refused' {
  const { catalogue } = site
  const name = `${folder}/${action}`
  // A cell that is private as a whole keeps no action from its own entries.
  const owners = catalogue.cells.get(folder)?.base.private ? undefined : privateOwners(site, name)
  if (!owners && !isPrivate(catalogue, folder, entry)) return 'public'

  const given = assignedSymbols(caller).map((symbol) => catalogue.entry(symbol))
  if (!entry) return owners?.some((owner) => given.includes(owner)) ? 'given' : 'refused'
  const isWhole = catalogue.cells.get(entry.cell)?.base.private === true
  const owns =
    !owners ||
    // The site gave it the folder by its own name.
    !entry.place ||
    owners.some((owner) => owner === entry || (isWhole && owner.cell === entry.cell))
  return owns && given.includes(entry) && name.startsWith(`${entry.folder}/`) ? 'given' : 'refused'
}

/** A cell's configuration as written, with no more of its other private entries than a menu shows. */
export function optsFor(catalogue: Catalogue, cell: string, entry: Entry | undefined): Params | undefined {
  const { opts, base } = catalogue.cells.get(cell) ?? {}
  const menu = opts?.menu
  if (!catalogue.hasPrivate || base?.private || !isParams(menu) || !isParams(menu.submenu)) return opts
  const submenu = Object.entries(menu.submenu).map(([name, own]): [string, unknown] => {
    const isHidden = name !== entry?.entry && catalogue.entry(`${cell}-${name}`)?.private
    if (!isHidden || !isParams(own)) return [name, own]
    const shown = Object.entries(own).filter(([key]) => ['label', 'action', 'private'].includes(key))
    return [name, Object.fromEntries(shown)]
  })
  return { ...opts, menu: { ...menu, submenu: Object.fromEntries(submenu) } }
}
