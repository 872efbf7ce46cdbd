import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { listFolder } from '../base/confine.js'
import { messageOf } from '../base/errors.js'
import { reveal } from '../base/secret.js'
import { SWITCH_PLATFORMS } from '../base/switch-platforms.js'
import { asScript } from '../render/cell-task.js'
import { lintIpxe } from '../render/ipxe-lint.js'
import { buildScope } from '../render/scope.js'
import type { Entry } from '../site/catalogue.js'
import { decodeText } from '../site/formats/text-file.js'
import { missingFilesSentence } from '../site/needed-files.js'
import { formatProblem, SourceError, type Place, type Problem, type Problems } from '../site/problems.js'
import { cellFiles, compileTemplates, JINJA_SUFFIX, loadSources, TEMPLATE_SUFFIX } from '../site/sources.js'
import { CONFIG_ACTION } from '../switches/cell.js'
import { checkDialect, warnOfValues } from './check-dialect.js'
import { checkGem } from './check-gem.js'
import { checkSwitches } from './check-switches.js'
import { previewRequest } from './preview.js'
import type { InspectedSite } from './subject.js'

export interface CheckResult {
  readonly problems: readonly Problem[]
  /** Not mistakes, but worth knowing before a boot. */
  readonly notes: readonly string[]
}

/** Stands for a value that only a job, a host or a handler will supply. */
const UNKNOWN = 'zygote-unknown'

/** Adds to `problems` every mistake in a site's templates and code that can be found without a machine. Loads handlers, but calls none. */
export async function checkSources(core: InspectedSite, problems: Problems): Promise<CheckResult> {
  const site = core.site()
  const notes = new Set<string>()
  const files = cellFiles(site.paths.cells)
  for (const { place, detail } of [
    ...(await compileTemplates(core, files)),
    ...(await loadSources(site, core, files)),
  ])
    problems.error(place, detail)
  for (const entry of site.catalogue.entries()) {
    const missing = missingFilesSentence(site, entry)
    if (missing !== undefined) notes.add(missing)
    if (!entry.iso) await checkEntry(core, entry, problems, notes)
  }
  checkDialect(core, problems)
  checkGem(core, problems)
  await checkSwitches(core, problems, notes)
  for (const [name, { headers }] of Object.entries(site.settings.upstreams)) {
    try {
      for (const secret of Object.values(headers)) reveal(secret, `Upstream "${name}"`)
    } catch (error) {
      notes.add(messageOf(error))
    }
  }
  const unique = [...new Map(problems.all.map((problem) => [formatProblem(problem), problem])).values()]
  return {
    problems: unique.sort((a, b) => a.file.localeCompare(b.file) || a.line - b.line),
    notes: [...notes],
  }
}

async function checkEntry(
  core: InspectedSite,
  entry: Entry,
  problems: Problems,
  notes: Set<string>,
): Promise<void> {
  const { site, templates, cells } = core
  const { folder, action, place, symbol } = entry
  const name = `${folder}/${action}${TEMPLATE_SUFFIX}`
  if (cells.templateOf(folder, action)?.endsWith(JINJA_SUFFIX))
    return checkJinjaEntry(core, entry, problems, notes)
  if (!templates.has(name)) {
    const files = listFolder(join(site().paths.cells, folder))
    // A switch's cell has a configuration or an image, and nothing to boot. A delegate that leads nowhere has been reported.
    const excused =
      cells.has(folder, action) ||
      [CONFIG_ACTION, ...SWITCH_PLATFORMS].some((own) => cells.has(folder, own)) ||
      'image' in entry.args ||
      (folder !== entry.cell && files.length === 0)
    if (place && !excused)
      problems.error(place, `"${symbol}" has no template. ${cells.missing(folder, action).message}`)
    return
  }
  if (templates.check(name)) return

  const hasHandler = cells.handlerPath(folder, action) !== undefined
  for (const platform of ['bios', 'efi']) {
    const asked = await previewRequest(core, { target: symbol, facts: { platform } })
    const scope = buildScope(site().catalogue, asked)
    let guessed = false as boolean
    const standIn = (expression: string, at: Place): string | undefined => {
      const supplied = /^(opts\.)?params\b/.test(expression)
      if (supplied)
        notes.add(
          `${at.file}:${at.line}: ${expression} has no default, so a job, host, rule or request must give it.`,
        )
      if (!supplied && !hasHandler && !/^(machine|job)\./.test(expression)) return undefined
      guessed = true
      return UNKNOWN
    }
    // Both ways, because templates ask at the console unless they were queued.
    for (const queued of [false, true]) {
      const values = { ...scope, job: { ...scope.job, queued } }
      try {
        const script = asScript(templates.render(name, values, { onUndefined: standIn, hasHandler }))
        // A stand-in is text, whatever the real value will be.
        if (!guessed) warnOfValues(templates, name, values, problems, hasHandler)
        for (const { text, message } of lintIpxe(script)) {
          if (!text.includes(UNKNOWN)) problems.error(locate(core, name, text), message)
        }
      } catch (error) {
        if (!(error instanceof SourceError)) throw error
        // A filter may have choked on the stand-in.
        if (!guessed || error.missing?.kind === 'value' || error.missing?.kind === 'template')
          problems.error(error.place, error.detail)
      }
    }
  }
}

/** Jinja2 takes no stand-ins, so it gets as far as the first value that only a machine or a job will give. */
async function checkJinjaEntry(
  core: InspectedSite,
  entry: Entry,
  problems: Problems,
  notes: Set<string>,
): Promise<void> {
  const { folder, action, symbol } = entry
  const name = `${folder}/${action}${JINJA_SUFFIX}`
  if (core.cells.handlerPath(folder, action) !== undefined || (await core.jinja.check(name))) return
  try {
    const { body } = await core.cells.render(await previewRequest(core, { target: symbol }))
    for (const { message } of lintIpxe(body.toString()))
      problems.error({ file: core.templates.fileOf(name), line: 1 }, message)
  } catch (error) {
    if (!(error instanceof SourceError)) throw error
    if (error.missing?.kind === 'value')
      notes.add(`${error.message} A job, host, rule or request must give it.`)
    else problems.error(error.place, error.detail)
  }
}

/** Where a rendered line came from: the template's line that reads most like it, or else a partial's. */
function locate({ site, templates }: InspectedSite, name: string, rendered: string): Place {
  const { cells } = site().paths
  for (const file of [
    name,
    ...cellFiles(cells).filter((other) => other.endsWith(TEMPLATE_SUFFIX) && other !== name),
  ]) {
    const lines = decodeText(readFileSync(join(cells, file))).split('\n')
    const scores = lines.map((line) => {
      const pieces = line.split(/\{\{.*?\}\}|\{%.*?%\}|\{#.*?#\}/).map((piece) => piece.trim())
      return pieces.every((piece) => rendered.includes(piece)) ? pieces.join('').length : 0
    })
    const best = scores.reduce((a, b) => Math.max(a, b), 0)
    const whole = lines.findIndex((line) => line.trim() === rendered)
    const line =
      whole >= 0
        ? whole
        : scores.findIndex((score, index) => score === best && best > 2 && /\{[{%]/.test(lines[index] ?? ''))
    if (rendered !== '' && line >= 0) return { file: templates.fileOf(file), line: line + 1 }
  }
  return { file: templates.fileOf(name), line: 1 }
}
