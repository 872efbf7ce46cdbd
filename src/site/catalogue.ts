import { isPlainPath } from '../base/confine.js'
import type { Params } from '../base/params.js'
import { didYouMean, nearest } from '../base/suggest.js'
import { MINUTE } from '../base/time.js'
import { KNOWN_KEYS, type CellSettings, type CellsFile, type FileSettings } from './cells-schema.js'
import type { Path, Source } from './formats/yaml.js'
import { bootCell, delegatedIso, UNATTENDED, unattendedCell } from './isos/cells.js'
import type { Iso } from './isos/isos.js'
import { formatPlace, type Place, type Problems } from './problems.js'

export const BUILT_IN = ['shell', 'config', 'reboot', 'exit'] as const

/** The menu script's own labels start with this. */
export const OWN_LABELS = 'zygote-'

const MOST_LISTED = 40

const NAME = /^\w[\w.+-]*$/

/** A file under assets/ that a cell needs. */
export interface NeededFile extends FileSettings {
  readonly name: string
  readonly place: Place
}

/** Something that can be booted: a cell, or one entry of its submenu. */
export interface Entry {
  readonly kind: 'entry'
  readonly symbol: string
  readonly label: string
  /** Its name in cells.yml, and the folder that is rendered. They differ when it delegates. */
  readonly cell: string
  readonly folder: string
  readonly action: string
  /** Its name in the submenu. */
  readonly entry?: string
  readonly args: Params
  readonly until: 'started' | 'done'
  readonly attempts: number
  /** Only a machine that it is assigned to can fetch it. */
  readonly private?: boolean | undefined
  /** A job that has been silent for this long has stalled. */
  readonly stallAfter?: number | undefined
  /** It is a script for the worker, which can take it with no reboot. */
  readonly worker?: boolean | undefined
  readonly files: readonly NeededFile[]
  /** The ISO that it boots. */
  readonly iso?: Iso | undefined
  /** Undefined for a folder that cells.yml does not mention. */
  readonly place?: Place
}

export interface Submenu {
  readonly kind: 'submenu'
  readonly symbol: string
  readonly label: string
  readonly cell: string
  readonly entries: readonly Entry[]
  readonly place: Place
}

export type Choice = Entry | Submenu | { readonly kind: 'built-in'; readonly symbol: string }

export interface Cell {
  /** As written, for templates. */
  readonly opts: Params
  /** Its settings apart from any submenu entry's. */
  readonly base: Entry
}

/** What a site offers to boot, by symbol and as a menu. */
export class Catalogue {
  readonly timeout: number
  readonly hasPrivate: boolean
  readonly choices = new Map<string, Choice>(BUILT_IN.map((symbol) => [symbol, { kind: 'built-in', symbol }]))
  readonly cells = new Map<string, Cell>()
  /** The main menu, by class. */
  readonly sections = new Map<string, (Entry | Submenu)[]>([
    ['os', []],
    ['util', []],
  ])

  constructor(
    file: CellsFile,
    private readonly source: Source,
    folders: readonly string[],
    private readonly problems: Problems,
    isos: readonly Iso[],
  ) {
    this.timeout = file.index.timeout
    this.warnOfSlips(file, [], KNOWN_KEYS.root)
    this.warnOfSlips(file.index, ['index'], KNOWN_KEYS.index)
    const written =
      (source.value as { index?: { cells?: Record<string, Params | null> } } | null)?.index?.cells ?? {}
    const isoCells: [string, Iso, CellSettings][] = []
    for (const [name, settings] of Object.entries(file.index.cells)) {
      const iso = delegatedIso(settings, isos)
      if (iso) isoCells.push([name, iso, bootCell(iso, settings)])
      const worker = settings.worker ?? file.index.cells[settings.delegate ?? name]?.worker
      this.addCell(name, iso ? bootCell(iso, settings) : { ...settings, worker }, written[name] ?? {}, iso)
    }
    for (const folder of folders.filter((name) => isCellFolder(name) && !this.cells.has(name))) {
      const base = plainEntry(folder)
      this.cells.set(folder, { opts: {}, base })
      if (!this.choices.has(folder)) this.choices.set(folder, base)
    }
    this.addIsos(file, isos, isoCells)
    this.hasPrivate = this.entries().some((entry) => entry.private)
  }

  entries(): Entry[] {
    return [...this.choices.values()].filter((choice) => choice.kind === 'entry')
  }

  entry(symbol: string | undefined): Entry | undefined {
    const choice = symbol === undefined ? undefined : this.choices.get(symbol)
    return choice?.kind === 'entry' ? choice : undefined
  }

  /** The sentence for a symbol that does not exist. */
  unknown(symbol: string): string {
    const file = symbol.replace(/^media\//, '')
    const ofIso = this.entries().find(({ iso }) => iso?.file === file)
    if (ofIso) return `There is no cell "${symbol}". That ISO's cell is "${ofIso.symbol}".`
    const submenu = this.choices.get(`submenu-${symbol}`)
    if (submenu?.kind !== 'submenu')
      return `There is no cell "${symbol}".${didYouMean(symbol, this.choices.keys())}`
    const symbols = [...submenu.entries, submenu].map((choice) => `"${choice.symbol}"`)
    return `"${symbol}" is a submenu. Did you mean one of ${symbols.join(', ')}?`
  }

  /** The same for someone who typed it. */
  unknownWithList(symbol: string): string {
    return `${this.unknown(symbol)} ${this.listing()}`
  }

  /** The sentence that names the cells that there are. */
  listing(): string {
    const symbols = this.entries().map((entry) => entry.symbol)
    const more = symbols.length > MOST_LISTED ? ' and more, which `zygote cells` lists' : ''
    return symbols.length > 0
      ? `The cells are ${symbols.slice(0, MOST_LISTED).join(', ')}${more}.`
      : 'This site has none.'
  }

  /** Gives a cell to each ISO that cells.yml does not name, and to each installer an unattended one. */
  private addIsos(
    file: CellsFile,
    isos: readonly Iso[],
    named: readonly [string, Iso, CellSettings][],
  ): void {
    const add = (wanted: string, iso: Iso, settings: CellSettings): string => {
      let name = wanted.startsWith(OWN_LABELS) ? `iso-${wanted}` : wanted
      // A cell that is there keeps its name, since hosts and jobs may refer to it.
      while (this.cells.has(name) || this.choices.has(name)) name += '-iso'
      if (name !== wanted)
        this.problems.advise(
          { file: `media/${iso.file}`, line: 1 },
          `The name "${wanted}" is taken, so this ISO's cell is "${name}".`,
        )
      this.addCell(name, settings, {}, iso)
      return name
    }
    const all = [...named]
    const isTaken = ({ name }: Iso): number => Number(this.cells.has(name) || this.choices.has(name))
    const unnamed = isos.filter((iso) => !named.some(([, other]) => other === iso))
    for (const iso of unnamed.sort((a, b) => isTaken(a) - isTaken(b)))
      all.push([add(iso.name, iso, bootCell(iso)), iso, bootCell(iso)])
    for (const [name, iso, boot] of all) {
      const unattended = unattendedCell(iso, boot, file)
      if (unattended) add(`${name}-${UNATTENDED}`, iso, unattended)
    }
  }

  private addCell(name: string, settings: CellSettings, opts: Params, iso?: Iso): void {
    const path = ['index', 'cells', name]
    const { menu } = settings
    const defaults = settings.worker ? workerEntry(name, this.source.at(path)) : plainEntry(name)
    const base: Entry = {
      ...this.refine(defaults, settings, path),
      ...(iso && { iso }),
      label: menu?.label ?? name,
      folder: settings.delegate ?? name,
      action: menu?.action ?? settings.action ?? defaults.action,
    }
    this.cells.set(name, { opts, base })
    this.warnOfSlips(settings, path, KNOWN_KEYS.cell)
    if (menu) this.warnOfSlips(menu, [...path, 'menu'], KNOWN_KEYS.menu)

    const entries = Object.entries(menu?.submenu ?? {}).map(([entry, own]): Entry => {
      const at = [...path, 'menu', 'submenu', entry]
      this.warnOfSlips(own, at, KNOWN_KEYS.submenu)
      const refined = this.refine(base, { ...own, args: { ...own.params, ...own.args } }, at)
      return {
        ...refined,
        entry,
        symbol: `${name}-${entry}`,
        label: own.label ?? entry,
        action: own.action ?? base.action,
      }
    })
    const place = this.source.at(path)
    const top: Entry | Submenu =
      entries.length > 0
        ? { kind: 'submenu', symbol: `submenu-${name}`, label: base.label, cell: name, entries, place }
        : base
    for (const choice of [top, ...entries]) this.register(choice, choice.place ?? place)
    if (menu) this.sections.set(menu.class, [...(this.sections.get(menu.class) ?? []), top])
  }

  /** An entry with another level's settings laid over it. */
  private refine(
    entry: Entry,
    own: Pick<CellSettings, 'args' | 'until' | 'attempts' | 'private' | 'files' | 'stall_after'>,
    path: Path,
  ): Entry {
    const files = Object.entries(own.files).map(([name, file]) => ({
      ...file,
      name,
      place: this.source.at([...path, 'files', name]),
    }))
    for (const { name, place } of files) {
      if (!isPlainPath(name))
        this.problems.error(
          place,
          `"${name}" must be a path below assets/, with no ".." and no leading dot or slash.`,
        )
    }
    return {
      ...entry,
      args: { ...entry.args, ...own.args },
      until: own.until ?? entry.until,
      attempts: own.attempts ?? entry.attempts,
      private: entry.private === true || own.private,
      stallAfter: own.stall_after ?? entry.stallAfter,
      files: [...entry.files, ...files],
      place: this.source.at(path),
    }
  }

  private register(choice: Entry | Submenu, place: Place): void {
    const { symbol } = choice
    const other = this.choices.get(symbol)
    if (!NAME.test(symbol) || symbol.startsWith(OWN_LABELS)) {
      this.problems.error(
        place,
        `"${symbol}" cannot be an iPXE label: use letters, digits, "_", "-" and ".", and do not start with "${OWN_LABELS}".`,
      )
    } else if (other) {
      const owner =
        other.kind !== 'built-in' && other.place
          ? `the entry at ${formatPlace(other.place)}`
          : 'a built-in entry'
      this.problems.error(place, `The symbol "${symbol}" clashes with ${owner}; rename one of them.`)
    } else {
      this.choices.set(symbol, choice)
    }
  }

  /** Sites may add keys of their own, so only one that is nearly ours, or ours in the wrong place, is suspect. */
  private warnOfSlips(settings: object, path: Path, known: readonly string[]): void {
    for (const key of Object.keys(settings).filter((name) => !known.includes(name))) {
      const meant = nearest(key, known, key.length > 6 ? 2 : 1)
      const parent = HOMES.get(key)
      const advice = meant ? `Did you mean "${meant}"?` : parent && `It belongs under ${parent}.`
      if (advice) this.problems.warn(this.source.at([...path, key]), `Unknown key "${key}". ${advice}`)
    }
  }
}

const HOMES: ReadonlyMap<string, string> = new Map([
  ['cells', '"index"'],
  ['submenu', 'a cell\'s "menu"'],
  ['class', 'a cell\'s "menu"'],
  ['label', 'a cell\'s "menu"'],
  ...['delegate', 'args', 'until', 'attempts', 'private', 'files'].map(
    (key) => [key, 'the cell itself'] as const,
  ),
])

/** A folder whose name starts with `_` holds partials and helpers. */
function isCellFolder(name: string): boolean {
  return NAME.test(name) && !name.startsWith('_') && !name.startsWith(OWN_LABELS)
}

export const DEFAULT_ATTEMPTS = 3

function plainEntry(name: string): Entry {
  const defaults = {
    action: 'boot',
    args: {},
    until: 'started',
    attempts: DEFAULT_ATTEMPTS,
    files: [],
  } as const
  return { kind: 'entry', symbol: name, label: name, cell: name, folder: name, ...defaults }
}

/** These are built, where other files are copied or downloaded. */
export const WORKER_FILES: readonly string[] = ['worker/linux', 'worker/initrd']

function workerEntry(name: string, place: Place): Entry {
  const files = WORKER_FILES.map((file) => ({ name: file, path: [], place }))
  return { ...plainEntry(name), worker: true, until: 'done', stallAfter: 3 * MINUTE, files }
}
