import { SWITCH_PLATFORMS } from '../../base/switch-platforms.js'
import type { Entry } from '../../site/catalogue.js'
import type { Site } from '../../site/site.js'
import { NamedFiles } from './named-files.js'

/** What a switch fetches of its cell, in place of an action that boots. */
const SWITCH_ACTIONS: readonly string[] = ['config', ...SWITCH_PLATFORMS]

/**
 * The private entries that an action belongs to, or undefined if a public one has it too. It goes by
 * the file and not by the request, which can name any entry. docs/security.md states the rule.
 */
export function privateOwners({ catalogue, paths }: Site, name: string): Entry[] | undefined {
  if (!catalogue.hasPrivate) return undefined
  const files = new NamedFiles(paths.cells)
  return files
    .actionsAt(name)
    .map((action) => ownersOf(action, catalogue.entries(), files))
    .find((owners) => owners.length > 0 && owners.every((entry) => entry.private))
}

function ownersOf(action: string, all: readonly Entry[], files: NamedFiles): Entry[] {
  // A folder that cells.yml only delegates to is no public cell of its own.
  const listed = all.filter(({ place }) => place)
  const folders = new Set(listed.map(({ folder }) => files.realName(folder)))
  const isPartial = action.startsWith('_')
  const inFolder = listed.filter(({ folder }) => action.startsWith(`${files.realName(folder) ?? ''}/`))
  const entries = isPartial
    ? all.filter(({ place, folder }) => place ?? !folders.has(files.realName(folder)))
    : inFolder
  if (!entries.some((entry) => entry.private)) return []

  const starts = new Map(entries.map((entry) => [entry, startsOf(entry, files)]))
  const running = entries.filter((entry) => starts.get(entry)?.includes(action))
  if (running.some((entry) => !entry.private)) return running

  // A public page may link to a private entry, and does not get what lies behind the link.
  const ends = new Set(entries.flatMap((entry) => (entry.private ? (starts.get(entry) ?? []) : [])))
  const names = new Map(
    entries.map((entry) => [entry, files.namedBy(starts.get(entry) ?? [], JSON.stringify(entry.args), ends)]),
  )
  const naming = entries.filter((entry) => names.get(entry)?.whole.has(action))
  const beginning = entries.filter((entry) =>
    [...(names.get(entry)?.begun ?? [])].some((start) => action.startsWith(start)),
  )
  const closest = [running, naming, beginning].find((found) => found.length > 0) ?? inFolder
  if (closest.some((entry) => !entry.private)) return closest
  // Nor does a private entry get another's action by a link in a template that is open to all.
  const open = new Set(entries.flatMap((entry) => (entry.private ? [] : (starts.get(entry) ?? []))))
  const others = [...naming, ...beginning].filter((entry) => !starts.get(entry)?.some((own) => open.has(own)))
  return [...new Set([...closest, ...others.filter((entry) => entry.private)])]
}

function startsOf({ folder, action }: Entry, files: NamedFiles): string[] {
  const own = files.actionsAt(`${folder}/${action}`)
  return own.length > 0 && !SWITCH_ACTIONS.includes(action)
    ? own
    : SWITCH_ACTIONS.flatMap((name) => files.actionsAt(`${folder}/${name}`))
}
