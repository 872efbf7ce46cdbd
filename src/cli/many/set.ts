import type { Command } from 'commander'
import { messageOf } from '../../base/errors.js'
import { didYouMean } from '../../base/suggest.js'
import type { AdoptedView } from '../../http/admin/api-types.js'
import { describeAdopted } from '../../http/admin/api-words.js'
import type { HostChange } from '../../machines/adoption/adoption.js'
import { Client, encoded } from '../client.js'
import { Exit } from '../exit.js'
import { clientCommand } from '../options.js'
import { print, printError, printJson, printWarning } from '../output.js'
import { chooseMachines, withSelection, type SelectOptions } from './select.js'

const FIELDS: ReadonlyMap<string, keyof HostChange> = new Map([
  ['name', 'name'],
  ['ip', 'ip'],
  ['tags', 'tags'],
  ['tags+', 'add_tags'],
  ['tags-', 'remove_tags'],
])

const HELP = `
The settings are name=, ip= and tags=. tags+= adds tags, tags-= takes them away,
and an empty value clears a setting. They are written to the site's hosts, and
are in force when the command returns.

Examples:
  zygote machines set DEL-CN123 name=node-1 ip=192.168.77.11 tags=rack4,gpu
  zygote machines set --where 'product=*R650' tags+=rack4`

export function addSet(machines: Command): void {
  withSelection(
    clientCommand(
      machines,
      'set [machine] [setting...]',
      'adopt a machine: give it a name, an address or tags',
    ),
  )
    .usage('[options] <machine> name=… ip=… tags=…')
    .addHelpText('after', HELP)
    .action((_machine, _settings, _options, command: Command) =>
      set(command.args, command.optsWithGlobals(), command),
    )
}

function changeOf(settings: readonly string[], command: Command): HostChange {
  const change: Partial<Record<keyof HostChange, string | string[]>> = {}
  for (const setting of settings) {
    const [key = '', value = ''] = setting.split(/=(.*)/s)
    const field = FIELDS.get(key)
    if (!field)
      command.error(
        `error: "${key}" cannot be set.${didYouMean(key, FIELDS.keys())} The settings are name, ip and tags`,
      )
    if (field in change) command.error(`error: ${key}= is given twice`)
    change[field] = field.endsWith('tags') ? [value] : value
  }
  if (settings.length === 0) command.error('error: give at least one of name=, ip= and tags=')
  return change as HostChange
}

async function set(words: readonly string[], options: SelectOptions, command: Command): Promise<void> {
  const settings = words.filter((word) => word.includes('='))
  const change = changeOf(settings, command)
  const isUnique = Boolean(change.name || change.ip)
  const names = words.filter((word) => !word.includes('='))
  // There is nothing to ask about, since several are refused below.
  const chosen = await chooseMachines(
    names,
    { ...options, yes: options.yes || isUnique },
    command,
    `Set ${settings.join(' ')} on`,
  )
  if (isUnique && chosen.length > 1)
    command.error('error: a name or an address is for one machine. Put commas between tags')
  const results: AdoptedView[] = []
  const client = new Client(options)
  try {
    // One file is written, so what stops one would stop the rest.
    for (const { key } of chosen) {
      const result = await client.call<AdoptedView>('POST', encoded`/machines/${key}/host`, change)
      results.push(result)
      result.warnings.forEach(printWarning)
      if (!options.json) print(describeAdopted(result))
    }
  } catch (error) {
    if (chosen.length === 1) throw error
    printError(
      `${messageOf(error)} That left ${chosen.length - results.length} of ${chosen.length} machines as they were.`,
    )
    throw new Exit(1)
  } finally {
    if (options.json) printJson(results)
  }
}
