import { readFileSync } from 'node:fs'
import { posix, relative } from 'node:path'
import { fileWithin, versionOf } from '../base/confine.js'
import { messageOf } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import { decodeFile } from '../site/formats/text-file.js'
import type { SitePaths } from '../site/paths.js'
import { SourceError } from '../site/problems.js'
import { TEMPLATE_SUFFIX } from '../site/sources.js'
import { compileTemplate } from './compile.js'
import { isIsoTemplate, isoTemplateFile } from './iso-templates.js'

export interface Found {
  readonly name: string
  readonly path: string
  readonly version: string
}

export interface Compiled {
  readonly version: string
  /** Of the last version that compiled. */
  readonly code: object | undefined
  readonly source: string | undefined
  readonly error: SourceError | undefined
}

/** The files of a site's templates: confined to cells/, and compiled once per edit. */
export class TemplateFiles {
  private readonly compiled = new Map<string, Compiled>()

  constructor(
    private readonly paths: SitePaths,
    private readonly log: Logger,
    private readonly filterNames: readonly string[],
    private readonly sourceOf?: (name: string) => string | undefined,
  ) {}

  /** A template's name as people see it in the site. */
  fileOf(name: string): string {
    return relative(this.paths.dir, posix.join(this.paths.cells, name))
  }

  /** `file` is as `fileOf` gives it. */
  lastCompiled(file: string): Compiled | undefined {
    return this.compiled.get(relative(this.fileOf(''), file))
  }

  /** A handler's source is never a template, and a `.j2` is in another language. */
  find(name: string): Found | undefined {
    const names = name.endsWith(TEMPLATE_SUFFIX)
      ? [name]
      : [name + TEMPLATE_SUFFIX, ...(/\.([cm]?js|j2)$/i.test(name) ? [] : [name])]
    for (const candidate of names) {
      const file = isIsoTemplate(name) ? isoTemplateFile(candidate) : fileWithin(this.paths.cells, candidate)
      if (file) return { name: candidate, path: file.path, version: versionOf(file.stats) }
    }
    return undefined
  }

  compile({ name, path, version }: Found): Compiled {
    const last = this.compiled.get(name)
    if (last?.version === version) return last
    const file = this.fileOf(name)
    let compiled: Compiled
    try {
      const source = this.sourceOf?.(name) ?? decodeFile(readFileSync(path), file)
      compiled = { version, code: compileTemplate(source, file, this.filterNames), source, error: undefined }
    } catch (thrown) {
      const error =
        thrown instanceof SourceError
          ? thrown
          : new SourceError({ file, line: 1 }, `Cannot read it: ${messageOf(thrown)}.`)
      this.log.error({}, `${error.message}${last?.code ? ' The last good version is still in use.' : ''}`)
      compiled = { version, code: last?.code, source: last?.source, error }
    }
    this.compiled.set(name, compiled)
    return compiled
  }
}
