import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { isFolder, listFolder } from '../base/confine.js'
import { didYouMean } from '../base/suggest.js'
import { plural } from '../base/text.js'
import { Catalogue } from './catalogue.js'
import { cellsSchema, type CellsFile } from './cells-schema.js'
import { attach, readYamlFile, type Path, type Source } from './formats/yaml.js'
import { readHostFile, sheetName, type HostFiles } from './host-files/read.js'
import { Hosts, type HostTable } from './hosts.js'
import { readIsos, type Iso } from './isos/isos.js'
import { checkNetworks, type NetworkSettings } from './networks.js'
import { sitePaths, type SiteLocation, type SitePaths } from './paths.js'
import { Problems, type Place } from './problems.js'
import type { Rule } from './rules.js'
import { settingsSchema, upstreamSchema, type Settings } from './settings.js'
import { validate } from './validate.js'

/** A site's configuration at one moment. */
export interface Site {
  readonly paths: SitePaths
  readonly settings: Settings
  readonly networks: readonly NetworkSettings[]
  readonly hosts: Hosts
  readonly rules: readonly Rule[]
  readonly catalogue: Catalogue
  readonly isos: readonly Iso[]
  /** The path of config/identifier.js, if there is one. */
  readonly identifier: string | undefined
}

/** Returns the configuration in force. */
export type CurrentSite = () => Site

/** The same, once every edit that has been made is in force or refused. */
export type FreshSite = () => Promise<Site>

/** The files that are left unread, though someone might expect otherwise, and what to do about each. */
const STRAYS: Readonly<Record<string, string>> = {
  'zygote.yaml': 'its name must be zygote.yml',
  'recipes.yaml': 'its name must be recipes.yml',
  'cells.yaml': 'its name must be cells.yml',
  ...Object.fromEntries(
    ['xls', 'xlsb', 'xlsm', 'ods', 'numbers'].map((kind) => [
      `hosts.${kind}`,
      'save the workbook as hosts.xlsx or hosts.csv',
    ]),
  ),
}

export const CONFIG_FILES = [
  'zygote.yml',
  'cells.yml',
  'hosts.csv',
  'hosts.xlsx',
  'identifier.js',
  'recipes.yml',
] as const

/** Looking for the cell that was meant takes time. */
const MOST_UNKNOWN_CELLS = 20

/** Reads a site. With errors among its problems, the site holds what could be made of the rest. */
export function readSite(paths: SitePaths): { site: Site; problems: Problems } {
  const { config } = paths
  return assembleSite(paths, {
    main: readHostFile(config, 'zygote.yml'),
    sheet: readHostFile(config, sheetName(config)),
  })
}

/** The rest of `readSite`, which takes no longer for many hosts than for few. */
export function assembleSite(paths: SitePaths, files: HostFiles): { site: Site; problems: Problems } {
  const problems = new Problems()
  const written = files.main.settings
  const main = attach(
    { value: written?.value ?? {}, lines: written?.lines ?? new Map() },
    'config/zygote.yml',
  )
  const { networks, hosts, rules, ...settings } =
    validate(settingsSchema, main, problems) ?? settingsSchema.parse({})
  problems.all.push(...files.main.problems, ...files.sheet.problems)
  const cells = readCells(paths, problems)
  const cellsFile = validate(cellsSchema, cells, problems) ?? cellsSchema.parse({})
  checkStrays(paths, problems)

  const placedNetworks = placed(networks, main, ['networks'])
  checkNetworks(placedNetworks, problems)
  const isos = readIsos(paths, problems)
  const site: Site = {
    paths,
    settings: { ...settings, upstreams: { ...mirrorsOf(cellsFile), ...settings.upstreams } },
    networks: placedNetworks,
    hosts: new Hosts(
      files.main.table,
      files.sheet.table,
      problems,
      placedNetworks.flatMap(({ subnet, address }) => subnet ?? address ?? []),
    ),
    rules: placed(rules, main, ['rules']),
    identifier: [join(paths.config, 'identifier.js')].find((path) => existsSync(path)),
    catalogue: new Catalogue(cellsFile, cells, cellFolders(paths), problems, isos),
    isos,
  }
  for (const { table } of [files.main, files.sheet]) checkHostCells(site, table, problems)
  for (const rule of site.rules) checkCell(site, rule, problems)
  checkEntries(site, problems)
  return { site, problems }
}

/** Throws the site's first error. */
export function loadSite(location: SiteLocation): Site {
  const { site, problems } = readSite(sitePaths(location))
  problems.throwFirst()
  return site
}

/** The public upstreams that cells bring with them, so that an installer needs no setting to reach its packages. */
function mirrorsOf({ index }: CellsFile): Settings['upstreams'] {
  const mirrors = Object.values(index.cells).flatMap((cell) => Object.entries(cell.cached_mirrors))
  return Object.fromEntries(
    mirrors.map(([name, url]) => [name, upstreamSchema.parse({ url, public: true, cache: true })]),
  )
}

function readCells({ config }: SitePaths, problems: Problems): Source {
  const file = 'config/cells.yml'
  const source = readYamlFile(join(config, 'cells.yml'), file, problems)
  return { at: () => ({ file, line: 1 }), ...source, value: source?.value ?? {} }
}

function checkStrays({ config }: SitePaths, problems: Problems): void {
  const present = listFolder(config)
  const unread = (name: string, why: string): void =>
    problems.warn({ file: `config/${name}`, line: 1 }, `This file is not read; ${why}.`)
  for (const [name, why] of Object.entries(STRAYS)) if (present.includes(name)) unread(name, why)
  if (present.includes('hosts.xlsx') && present.includes('hosts.csv'))
    unread('hosts.xlsx', 'hosts.csv is, so remove one of them')
}

function placed<T extends object>(
  items: readonly (T | undefined)[],
  source: Source,
  path: Path,
): (T & { place: Place })[] {
  return items.flatMap((item, index) => (item ? [{ ...item, place: source.at([...path, index]) }] : []))
}

export function cellFolders({ cells }: SitePaths): string[] {
  return listFolder(cells).filter((name) => isFolder(join(cells, name)))
}

function checkCell({ catalogue }: Site, { cell, place }: Rule, problems: Problems): void {
  if (cell !== undefined && !catalogue.choices.has(cell)) problems.warn(place, catalogue.unknown(cell))
}

function checkHostCells({ catalogue }: Site, { file, cells }: HostTable, problems: Problems): void {
  const unknown = [...cells].filter(([cell]) => !catalogue.choices.has(cell))
  for (const [cell, { line, hosts }] of unknown.slice(0, MOST_UNKNOWN_CELLS)) {
    const others = hosts > 1 ? ` It is also the cell of ${plural(hosts - 1, 'later host')}.` : ''
    problems.warn({ file, line }, catalogue.unknown(cell) + others)
  }
}

function checkEntries({ catalogue, paths }: Site, problems: Problems): void {
  for (const { base } of catalogue.cells.values()) {
    if (!base.place || base.iso || base.folder === base.cell || isFolder(join(paths.cells, base.folder)))
      continue
    const hint = didYouMean(base.folder, cellFolders(paths))
    problems.warn(
      base.place,
      `"${base.cell}" delegates to "${base.folder}", but there is no folder cells/${base.folder}.${hint}`,
    )
  }
}
