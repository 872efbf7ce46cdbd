import { ZygoteError } from '../../base/errors.js'
import type { SitePaths } from '../paths.js'
import type { Problems } from '../problems.js'
import { contentVersion, isoFiles, strayIsos, type IsoFile } from './files.js'
import { builtInRecipes, siteRecipes, type Recipe } from './recipes.js'
import { recognise, type Recognised } from './recognise.js'

/** The folder of every ISO's cell. Its templates are Zygote's own, so that they do not depend on what a site has. */
export const ISO_FOLDER = 'zygote-iso'

/** An ISO in media/, as it was when the site was read. It has either `found` or a `problem`. */
export interface Iso {
  readonly name: string
  readonly file: string
  readonly path: string
  readonly size: number
  readonly version: string | undefined
  readonly found?: Recognised
  readonly problem?: string
}

export function readIsos(paths: SitePaths, problems: Problems): Iso[] {
  const files = isoFiles(paths)
  const recipes = [...siteRecipes(paths, problems), ...(files.length > 0 ? builtInRecipes(problems) : [])]
  for (const [path, remedy] of strayIsos(paths))
    problems.advise({ file: `media/${path}`, line: 1 }, `This file is not served. ${remedy}`)
  return files.flatMap((file) => {
    const first = files.find(({ name }) => name === file.name) ?? file
    if (first === file) return readIso(file, recipes)
    problems.warn(
      { file: `media/${file.file}`, line: 1 },
      `This file is not served, because media/${first.file} also has the name "${file.name}". Rename one.`,
    )
    return []
  })
}

function readIso({ name, file, path, stats }: IsoFile, recipes: readonly Recipe[]): Iso {
  const iso = { name, file, path, size: stats?.size ?? 0, version: stats && contentVersion(stats) }
  if (!stats) return { ...iso, problem: `media/${file} is a link that leads nowhere.` }
  try {
    return { ...iso, found: recognise(path, `media/${file}`, recipes) }
  } catch (error) {
    if (!(error instanceof ZygoteError)) throw error
    return { ...iso, problem: error.message }
  }
}
