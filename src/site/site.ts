import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { isFolder, listFolder } from '../base/confine.js'
import { didYouMean } from '../base/suggest.js'
import { Catalogue } from './catalogue.js'
import { cellsSchema } from './cells-schema.js'
import { parseCsv } from './formats/csv.js'
import { list } from './fields.js'
import { HOST_COLUMNS, Hosts, hostSchema, type Host } from './hosts.js'
import { checkNetworks, type NetworkSettings } from './networks.js'
import { sitePaths, type SiteLocation, type SitePaths } from './paths.js'
import { Problems, type Place } from './problems.js'
import type { Rule } from './rules.js'
import { settingsSchema, type Settings } from './settings.js'
import { readTextFile } from './formats/text-file.js'
import { validate } from './validate.js'
import { parseYaml, type Path, type Source } from './formats/yaml.js'

/** A site's configuration at one moment. */
export interface Site {
  readonly paths: SitePaths
  readonly settings: Settings
  readonly networks: readonly NetworkSettings[]
  readonly hosts: Hosts
  readonly rules: readonly Rule[]
  readonly catalogue: Catalogue
  /** The path of config/identifier.js, if there is one. */
  readonly identifier: string | undefined
}

/** Returns the configuration in force. */
export type CurrentSite = () => Site

export const CONFIG_FILES = ['zygote.yml', 'cells.yml', 'hosts.csv', 'identifier.js'] as const

/** Reads a site. With errors among its problems, the site holds what could be made of the rest. */
export function readSite(paths: SitePaths): { site: Site; problems: Problems } {
  const problems = new Problems()
  const read = (name: string, parse: (text: string, file: string) => Source | undefined): Source => {
    const file = `config/${name}`
    const text = readTextFile(join(paths.config, name), file, problems)
    return (
      (text === undefined ? undefined : parse(text, file)) ?? {
        value: undefined,
        at: () => ({ file, line: 1 }),
      }
    )
  }
  const yaml = (name: string): Source => {
    const source = read(name, (text, file) => parseYaml(text, file, problems))
    const stray = name.replace(/yml$/, 'yaml')
    if (existsSync(join(paths.config, stray)))
      problems.warn({ file: `config/${stray}`, line: 1 }, `This file is not read; its name must be ${name}.`)
    return { ...source, value: source.value ?? {} }
  }

  const main = yaml('zygote.yml')
  const { networks, hosts, rules, ...settings } =
    validate(settingsSchema, main, problems) ?? settingsSchema.parse({})
  const sheet = read('hosts.csv', (text, file) => parseCsv(text, file, HOST_COLUMNS, problems))
  const sheetHosts = validate(list(hostSchema), sheet, problems) ?? []
  const cells = yaml('cells.yml')
  const cellsFile = validate(cellsSchema, cells, problems) ?? cellsSchema.parse({})

  const placedNetworks = placed(networks, main, ['networks'])
  checkNetworks(placedNetworks, problems)
  const site: Site = {
    paths,
    settings,
    networks: placedNetworks,
    hosts: new Hosts([...placed(hosts, main, ['hosts']), ...placed(sheetHosts, sheet, [])], problems),
    rules: placed(rules, main, ['rules']),
    identifier: [join(paths.config, 'identifier.js')].find((path) => existsSync(path)),
    catalogue: new Catalogue(cellsFile, cells, cellFolders(paths), problems),
  }
  for (const source of [...site.hosts.all, ...site.rules]) checkCell(site, source, problems)
  checkEntries(site, problems)
  return { site, problems }
}

/** Throws the site's first error. */
export function loadSite(location: SiteLocation): Site {
  const { site, problems } = readSite(sitePaths(location))
  problems.throwFirst()
  return site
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

function checkCell({ catalogue }: Site, { cell, place }: Host | Rule, problems: Problems): void {
  if (cell !== undefined && !catalogue.choices.has(cell)) problems.warn(place, catalogue.unknown(cell))
}

function checkEntries({ catalogue, paths }: Site, problems: Problems): void {
  for (const { base } of catalogue.cells.values()) {
    if (!base.place || base.folder === base.cell || isFolder(join(paths.cells, base.folder))) continue
    const hint = didYouMean(base.folder, cellFolders(paths))
    problems.warn(
      base.place,
      `"${base.cell}" delegates to "${base.folder}", but there is no folder cells/${base.folder}.${hint}`,
    )
  }
}
