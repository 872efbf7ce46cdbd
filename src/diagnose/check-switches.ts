import { messageOf, ZygoteError } from '../base/errors.js'
import { isSwitchPlatform, SWITCH_PLATFORMS } from '../base/switch-platforms.js'
import { hostIdentifiers, type Host } from '../site/hosts.js'
import { SourceError, type Problems } from '../site/problems.js'
import { JINJA_SUFFIX } from '../site/sources.js'
import { CONFIG_ACTION, SwitchCell } from '../switches/cell.js'
import { PLATFORMS } from '../switches/platforms.js'
import { warnOfValues } from './check-dialect.js'
import { exampleUrl, previewBoot } from './preview.js'
import type { InspectedSite } from './subject.js'

/** Renders the configuration of every listed switch, so that a gap in the list shows before the switch is powered on. */
export async function checkSwitches(
  core: InspectedSite,
  problems: Problems,
  notes: Set<string>,
): Promise<void> {
  const { catalogue, hosts } = core.site()
  const actions = [CONFIG_ACTION, ...SWITCH_PLATFORMS]
  if (!catalogue.entries().some(({ folder }) => actions.some((own) => core.cells.has(folder, own)))) return
  for (const host of hosts.all) {
    try {
      await checkHost(core, host, problems, notes)
    } catch (error) {
      if (!(error instanceof ZygoteError)) throw error
      // What only a switch, its relay port or a job can tell is not known here.
      const missing = error instanceof SourceError ? error.missing : undefined
      const message = `The configuration of ${host.name ?? 'this host'} cannot be made: ${messageOf(error)}`
      if (!missing || missing.kind === 'template') problems.error(host.place, message)
      else if (!/^(machine|job)\./.test(missing.expression ?? '')) problems.warn(host.place, message)
    }
  }
}

/** Says what becomes of a `.j2` that has a platform's name, because one from Ansible may have that by chance. */
async function checkOverride(
  { cells, templates }: InspectedSite,
  cell: SwitchCell,
  problems: Problems,
  notes: Set<string>,
): Promise<void> {
  const { entry, platform } = cell.context
  const template = cells.templateOf(entry.folder, platform.name)
  if (!template?.endsWith(JINJA_SUFFIX) || cells.handlerPath(entry.folder, platform.name)) return
  const file = templates.fileOf(template)
  if (!platform.scriptSign && !platform.installer && cell.hasConfig)
    problems.advise(
      { file, line: 1 },
      `${platform.title} gets this in place of ${entry.folder}/${CONFIG_ACTION}. If it is only a part of that, move it into a folder.`,
    )
  else if ((await cell.override()) === undefined)
    notes.add(`${file} is no script, so it is used only where another template includes it.`)
}

async function checkHost(
  core: InspectedSite,
  host: Host,
  problems: Problems,
  notes: Set<string>,
): Promise<void> {
  const { site, cells, templates } = core
  const [name] = hostIdentifiers(host)
  if (name === undefined) return
  const { caller } = await previewBoot(core, { machine: name })
  const entry = site().catalogue.entry(caller.boot.selected)
  if (!entry) return
  const stated = caller.machine?.facts.platform
  const cell =
    isSwitchPlatform(stated) &&
    new SwitchCell(core, {
      platform: PLATFORMS[stated],
      entry,
      caller,
      url: exampleUrl(site()),
      preview: true,
      onWarning: (place, message) => problems.advise(place, message),
    })
  if (cell) await checkOverride(core, cell, problems, notes)
  // A server's cell may have an action of that name too.
  if (!cells.has(entry.folder, CONFIG_ACTION) || (!cell && cells.has(entry.folder, entry.action))) return
  // Handlers are not called, and a template that does not compile has been reported.
  const template = cells.templateOf(entry.folder, CONFIG_ACTION) ?? ''
  const isJinja = template.endsWith(JINJA_SUFFIX)
  if (
    cells.handlerPath(entry.folder, CONFIG_ACTION) ||
    (await (isJinja ? core.jinja : templates).check(template))
  )
    return
  if (!cell) return void notes.add(`cells/${template} is tried only for hosts that state their platform.`)

  const missing = cell.missingImage()
  if (missing !== undefined) notes.add(missing)
  const config = await cell.config()
  if (!isJinja) warnOfValues(templates, template, { ...cell.scope, ...cell.values() }, problems)
  await cell.verifyImage()
  const mistake = cell.context.platform.validate?.(config)
  if (mistake !== undefined)
    problems.error(host.place, `${host.name ?? 'This host'} will reject its configuration. ${mistake}`)
}
