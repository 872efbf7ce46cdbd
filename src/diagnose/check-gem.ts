import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileWithin } from '../base/confine.js'
import { GEM_PARAM } from '../render/gem-names.js'
import { decodeText } from '../site/formats/text-file.js'
import type { Problems } from '../site/problems.js'
import { cellFiles, JINJA_SUFFIX, TEMPLATE_SUFFIX } from '../site/sources.js'
import { argNames } from './check-dialect.js'
import type { InspectedSite } from './subject.js'

/** Raw blocks, comments and expressions, in which ERB's marks are meant as text. */
const QUOTED = /\{%-?\s*(raw|verbatim)\s*-?%\}[^]*?\{%-?\s*end\1\s*-?%\}|\{#[^]*?#\}|\{\{[^]*?\}\}/g
const ERB_TAG = /<%[^]*?%>/g
const CONDITION = /\{%-?\s*(?:if|elif|set)\b[^]*?%\}/g

/** Finds what is left of a move from the Ruby gem. */
export function checkGem({ site, templates }: InspectedSite, problems: Problems): void {
  const { paths } = site()
  const given = argNames(site())
  for (const name of cellFiles(paths.cells)) {
    const file = templates.fileOf(name)
    if (name.endsWith('.erb')) {
      const stem = name.slice(0, -'.erb'.length)
      const twin = [TEMPLATE_SUFFIX, JINJA_SUFFIX]
        .map((suffix) => stem + suffix)
        .find((own) => fileWithin(paths.cells, own))
      if (twin)
        problems.advise(
          { file, line: 1 },
          `ERB is not rendered, and ${templates.fileOf(twin)} is used. Remove this file.`,
        )
      else
        problems.error(
          { file, line: 1 },
          `ERB is not rendered. Convert it to ${templates.fileOf(stem + TEMPLATE_SUFFIX)}, as docs/migrating.md shows.`,
        )
    }
    if (!name.endsWith(TEMPLATE_SUFFIX) && !name.endsWith(JINJA_SUFFIX)) continue
    const text = sourceOf(join(paths.cells, name)).replace(QUOTED, (quoted) => quoted.replace(/[^\n]/g, ' '))
    const lineAt = (index: number): number => text.slice(0, index).split('\n').length
    for (const { index } of text.matchAll(ERB_TAG))
      problems.error(
        { file, line: lineAt(index) },
        'This ERB would be sent as text. Write {{ … }} or {% … %}, or put it in {% raw %} if it is meant so.',
      )
    for (const { 0: tag, index } of text.matchAll(CONDITION)) {
      const [expression, dotted, quoted] = GEM_PARAM.exec(tag) ?? []
      if (expression && !given.has(dotted ?? quoted ?? '') && !/\bdefault\b|\bdefined\b/.test(tag))
        problems.advise(
          { file, line: lineAt(index) },
          `${expression} is undefined in a condition or a set, unless a job or a request gives it. Only where it is printed is it the template's own name, as in the gem.`,
        )
    }
  }
}

/** A file that cannot be read has been reported already. */
function sourceOf(path: string): string {
  try {
    return decodeText(readFileSync(path))
  } catch {
    return ''
  }
}
