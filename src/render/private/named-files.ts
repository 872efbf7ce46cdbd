import { readFileSync, realpathSync } from 'node:fs'
import { join, posix, relative } from 'node:path'
import { fileWithin, isPlainPath, spellingWithin } from '../../base/confine.js'
import { decodeText } from '../../site/formats/text-file.js'
import { JINJA_SUFFIX, TEMPLATE_SUFFIX, withoutSuffix } from '../../site/sources.js'

/** What some text names below cells/, as actions: without their suffixes. */
export interface Names {
  readonly whole: Set<string>
  /** Beginnings, as in `cell_url('linux/' ~ name)` or the folder that cloud-init is given. */
  readonly begun: Set<string>
}

const SUFFIXES = [TEMPLATE_SUFFIX, JINJA_SUFFIX, '.js']

/** A path in quotes that is no asset's, or the path of a cell's URL. */
const PATH = /(?:(?<!asset_url\(\s*)['"`]|\bcell\/)(?!cell\/)([\p{L}\p{N}_.+-]+\/[\p{L}\p{N}_.+/-]*)/gu

/** Jinja2 looks for these beside the template that names them. */
const BESIDE = /['"]([\p{L}\p{N}_.+/-]+\.j2)['"]/gu

/** Finds which of a site's templates and handlers name which. It remembers what it has read, so it serves one request. */
export class NamedFiles {
  private readonly real = new Map<string, string | undefined>()
  private readonly texts = new Map<string, string>()

  constructor(private readonly cells: string) {}

  /** The one name of a file or folder, whatever link or letter case it was reached by. */
  realName(name: string): string | undefined {
    if (!this.real.has(name)) this.real.set(name, this.resolve(name))
    return this.real.get(name)
  }

  /** The real names of an action's template and handler, or of a plain file that is included. */
  actionsAt(name: string): string[] {
    const found = [...SUFFIXES, ''].flatMap((suffix) => this.realName(name + suffix) ?? [])
    return [...new Set(found.filter((file) => fileWithin(this.cells, file)).map(withoutSuffix))]
  }

  /** What `text` and the actions `from` name, and what those name in turn. Actions in `ends` are not read. */
  namedBy(from: readonly string[], text: string, ends: ReadonlySet<string>): Names {
    const names: Names = { whole: new Set(from), begun: new Set() }
    this.collect(text, '', names)
    for (const action of names.whole)
      if (from.includes(action) || !ends.has(action))
        this.collect(this.textOf(action), posix.dirname(action), names)
    return names
  }

  private collect(text: string, folder: string, { whole, begun }: Names): void {
    for (const [, written = ''] of text.matchAll(BESIDE))
      for (const action of this.actionsAt(posix.join(folder, written))) whole.add(action)
    for (const [, written = ''] of text.matchAll(PATH)) {
      const name = written.startsWith('.') ? posix.join(folder, written) : written
      const actions = this.actionsAt(name)
      for (const action of actions) whole.add(action)
      const cut = name.lastIndexOf('/')
      const parent = actions.length === 0 && cut > 0 ? this.realName(name.slice(0, cut)) : undefined
      if (parent !== undefined) begun.add(parent + name.slice(cut))
    }
  }

  private textOf(action: string): string {
    const read = (suffix: string): string => {
      const file = fileWithin(this.cells, action + suffix)
      return file ? decodeText(readFileSync(file.path)) : ''
    }
    const text = this.texts.get(action) ?? [...SUFFIXES, ''].map(read).join('\n')
    this.texts.set(action, text)
    return text
  }

  private resolve(name: string): string | undefined {
    if (!isPlainPath(name)) return undefined
    try {
      const real = relative(realpathSync.native(this.cells), realpathSync.native(join(this.cells, name)))
      // Linux keeps the spelling that was asked for, even where the file system ignores letter case.
      return spellingWithin(this.cells, real)
    } catch {
      return undefined
    }
  }
}
