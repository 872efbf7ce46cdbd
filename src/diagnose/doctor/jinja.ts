import { INSTALL_JINJA, Python } from '../../render/jinja/python.js'
import { cellFiles, JINJA_SUFFIX } from '../../site/sources.js'
import { findings, type Finding } from './finding.js'

/** Says nothing of a site that has no `.j2` template. */
export async function checkJinja(cells: string): Promise<Finding[]> {
  const first = cellFiles(cells).find((name) => name.endsWith(JINJA_SUFFIX))
  if (first === undefined) return []
  const { ok, fail } = findings('site')
  const python = await Python.start()
  python?.stop('It was only tried')
  return [
    python
      ? ok(`Jinja2 ${python.version} renders the .j2 templates.`)
      : fail(`cells/${first} needs Python 3 with Jinja2 3.`, INSTALL_JINJA),
  ]
}
