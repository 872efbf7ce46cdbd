import { fileWithin } from '../base/confine.js'
import type { Params } from '../base/params.js'
import type { Templates } from '../render/templates.js'
import type { Problems } from '../site/problems.js'
import type { Site } from '../site/site.js'
import { cellFiles, JINJA_SUFFIX, TEMPLATE_SUFFIX } from '../site/sources.js'
import type { InspectedSite } from './subject.js'

/** Of the args that some cell, host or rule gives. */
export function argNames({ catalogue, hosts, rules }: Site): Set<string> {
  return new Set([...catalogue.entries(), ...hosts.all, ...rules].flatMap(({ args }) => Object.keys(args)))
}

/** Warns of what the text of a `.njk` shows would come out otherwise in Jinja2, and of a `.j2` that is never used. */
export function checkDialect({ site, templates }: InspectedSite, problems: Problems): void {
  const { cells } = site().paths
  const given = argNames(site())
  for (const name of cellFiles(cells).filter((own) => own.endsWith(TEMPLATE_SUFFIX))) {
    for (const { line, message, unlessGiven } of templates.differences(name))
      if (unlessGiven === undefined || !given.has(unlessGiven))
        problems.advise({ file: templates.fileOf(name), line }, message)
    const twin = name.slice(0, -TEMPLATE_SUFFIX.length) + JINJA_SUFFIX
    if (fileWithin(cells, twin))
      problems.error(
        { file: templates.fileOf(twin), line: 1 },
        `${templates.fileOf(name)} is used in its place. Remove one of them.`,
      )
  }
}

/** Warns of what would come out otherwise with these values. The template is known to render with them. */
export function warnOfValues(
  templates: Templates,
  name: string,
  scope: Params,
  problems: Problems,
  hasHandler: boolean = false,
): void {
  templates.render(name, scope, {
    hasHandler,
    onDifference: (place, message) => problems.advise(place, message),
  })
}
