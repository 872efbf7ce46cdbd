import { join } from 'node:path'
import type * as z from 'zod'
import { PACKAGE_ROOT } from '../../base/package-info.js'
import * as field from '../fields.js'
import { readYamlFile } from '../formats/yaml.js'
import type { SitePaths } from '../paths.js'
import type { Problems } from '../problems.js'
import { validate } from '../validate.js'

const PLACEHOLDERS = ['iso', 'tree', 'root', 'host', 'path', 'base', 'suite', 'label', 'kib']

/** `${…}` is iPXE's own. */
export const PLACEHOLDER = /(?<!\$)\{(\w+)\}/g

/** A function, so that a site with no ISO does not build it. */
// eslint-disable-next-line @typescript-eslint/explicit-function-return-type
function recipeSchema() {
  const patterns = field.oneOrMore(field.name).default([])
  const args = field.parsed(`one line, in which only ${PLACEHOLDERS.join(', ')} stand in braces`, (text) =>
    !text.includes('\n') &&
    [...text.matchAll(PLACEHOLDER)].every(([, name = '']) => PLACEHOLDERS.includes(name))
      ? text
      : undefined,
  )
  return field
    .section({
      title: field.name.optional(),
      method: field.choice('linux', 'sanboot', 'wimboot', 'mboot', 'debian-netboot').default('linux'),
      has: patterns,
      label: patterns,
      kernel: patterns,
      initrd: patterns,
      root: patterns,
      attach: field.byName(field.name),
      args: args.default(''),
      firmware: field.choice('bios', 'efi').optional(),
      memory: field.size.default(0),
      holds: field.oneOrMore(field.choice('iso', 'root')).default([]),
      install: field
        .section({ with: field.choice('preseed', 'autoinstall', 'kickstart', 'autoyast'), has: patterns })
        .optional(),
      note: field.name.optional(),
    })
    .refine(
      ({ method, kernel }) => method === 'sanboot' || method === 'wimboot' || kernel.length > 0,
      'needs a "kernel".',
    )
    .refine(
      ({ args: line, root }) => !line.includes('{root}') || root.length > 0,
      'uses {root}, so it needs a "root".',
    )
}

export type Recipe = z.output<ReturnType<typeof recipeSchema>> & {
  readonly family: string
  readonly isOwn: boolean
}

function readRecipes(path: string, file: string, isOwn: boolean, problems: Problems): Recipe[] {
  const source = readYamlFile(path, file, problems)
  if (source?.value === undefined || source.value === null) return []
  const recipes = validate(field.byName(recipeSchema()), source, problems) ?? {}
  return Object.entries(recipes).map(([family, recipe]) => ({ ...recipe, family, isOwn }))
}

export function siteRecipes({ config }: SitePaths, problems: Problems): Recipe[] {
  return readRecipes(join(config, 'recipes.yml'), 'config/recipes.yml', true, problems)
}

export function builtInRecipes(problems: Problems): Recipe[] {
  return readRecipes(join(PACKAGE_ROOT, 'iso/recipes.yml'), 'iso/recipes.yml', false, problems)
}
