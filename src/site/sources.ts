import { join } from 'node:path'
import { fileWithin, listFolder } from '../base/confine.js'
import type { SiteCode } from './hooks/site-code.js'
import { SourceError } from './problems.js'
import type { Site } from './site.js'
import { inSlices } from './slices.js'

export const TEMPLATE_SUFFIX = '.njk'
export const JINJA_SUFFIX = '.j2'
const DEEPEST_FOLDER = 6

/** What turns a site's templates and modules into code, and keeps the last good version of each. */
export interface Compilers {
  readonly templates: { check(name: string): SourceError | undefined }
  readonly jinja: { check(name: string): Promise<SourceError | undefined> }
  readonly code: Pick<SiteCode, 'load'>
}

/** Of a name below cells/. A module whose file or folder starts with `_` is a helper, which no URL reaches. */
export function isHandler(name: string): boolean {
  return name.endsWith('.js') && name.includes('/') && !/(^|\/)_/.test(name)
}

/** The action that a template or a handler is for. */
export function withoutSuffix(name: string): string {
  return name.replace(/\.(njk|j2|js)$/, '')
}

/** Every file below cells/, relative to it. */
export function cellFiles(root: string, folder: string = '', depth: number = DEEPEST_FOLDER): string[] {
  return listFolder(join(root, folder)).flatMap((entry) => {
    const name = folder ? `${folder}/${entry}` : entry
    if (fileWithin(root, name)) return [name]
    return depth > 0 && entry !== 'node_modules' ? cellFiles(root, name, depth - 1) : []
  })
}

/** Compiles every Nunjucks template, so that each has a good version to fall back on. Returns their mistakes. */
export async function compileTemplates(
  { templates }: Compilers,
  files: readonly string[],
): Promise<SourceError[]> {
  const errors: SourceError[] = []
  for await (const name of inSlices(files.filter((own) => own.endsWith(TEMPLATE_SUFFIX)))) {
    const error = templates.check(name)
    if (error) errors.push(error)
  }
  return errors
}

/** The same for Jinja2 templates and for modules. */
export async function loadSources(
  site: Site,
  { jinja, code }: Compilers,
  files: readonly string[],
): Promise<SourceError[]> {
  const { cells } = site.paths
  const errors: SourceError[] = []
  for (const name of files.filter((own) => own.endsWith(JINJA_SUFFIX))) {
    const error = await jinja.check(name)
    if (error) errors.push(error)
  }
  const modules = [
    ...files.filter(isHandler).flatMap((name) => fileWithin(cells, name)?.path ?? []),
    site.identifier,
  ]
  for (const path of modules.filter((module) => module !== undefined)) {
    await code.load(path).catch((error: unknown) => {
      if (!(error instanceof SourceError)) throw error
      errors.push(error)
    })
  }
  return errors
}
