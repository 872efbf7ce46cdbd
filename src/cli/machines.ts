import { Option, type Command } from 'commander'
import { didYouMean } from '../base/suggest.js'
import { isSwitchPlatform } from '../base/switch-platforms.js'
import { plural } from '../base/text.js'
import { machinesCsv } from '../http/admin/api-csv.js'
import { describeDifferences, describeMemory } from '../http/admin/api-hardware.js'
import { ORDERS, sortMachines } from '../http/admin/api-orders.js'
import type { MachineView, MergedView, NamesView } from '../http/admin/api-types.js'
import { describeKind, describeModel, describeQueue } from '../http/admin/api-words.js'
import { Client, encoded } from './client.js'
import { eachMachine, showEach } from './each-machine.js'
import { Exit } from './exit.js'
import { chooseMachines, select, withSelection, withWhere, type SelectOptions } from './many/select.js'
import { addSet } from './many/set.js'
import { clientCommand, duration, type ClientOptions } from './options.js'
import { print, printJson, printNote, relativeTime } from './output.js'
import { printMachine } from './show/machine.js'
import { formatTable, type Columns } from './show/table.js'

const COLUMNS: Columns<MachineView> = {
  NAME: (machine) => machine.name,
  SKU: (machine) => machine.sku,
  MAC: (machine) => machine.macs[0],
  ADDRESS: (machine) => machine.ip,
  'DHCP NAME': ({ hostname, name }) => (hostname === name ? null : hostname),
  TAGS: (machine) => machine.tags.join(),
  PLATFORM: describeKind,
  MODEL: describeModel,
  SERIAL: (machine) => machine.serial,
  VERSION: (machine) => machine.version,
  MEMORY: describeMemory,
  DISKS: (machine) => machine.hardware?.disks,
  FIRMWARE: (machine) => machine.hardware?.firmware,
  STAGE: (machine) => machine.stage,
  SEEN: (machine) => relativeTime(machine.last_seen),
  QUEUE: describeQueue,
  NOTE: ({ shares_serial_with: twins, differences }) =>
    [
      differences.length > 0 && `differs: ${differences.map((one) => one.in).join(', ')}`,
      twins.length > 0 && 'shared serial',
    ]
      .filter(Boolean)
      .join('; '),
}

/** Shown only if some machine has a value. */
const OPTIONAL = ['DHCP NAME', 'TAGS', 'VERSION', 'MEMORY', 'DISKS', 'NOTE']

/** The first to go when the terminal is narrow. */
const SPARE = [
  'SKU',
  'PLATFORM',
  'DHCP NAME',
  'SERIAL',
  'VERSION',
  'MODEL',
  'MAC',
  'SEEN',
  'DISKS',
  'MEMORY',
  'TAGS',
]
/** The columns of the orders that are not named after theirs. */
const SORTED: Readonly<Partial<Record<string, string>>> = { ip: 'ADDRESS', product: 'MODEL' }
const MOST_NOTES = 20

interface MachinesOptions extends SelectOptions {
  readonly csv?: boolean
  readonly sort?: string
  readonly unseenFor?: number
}

export function addMachines(program: Command): void {
  const machines = withWhere(
    clientCommand(program, 'machines [machine]', 'list every machine that has been seen, or describe one'),
  )
    .addOption(new Option('--csv', 'print CSV, for a spreadsheet').conflicts('json'))
    .addOption(
      new Option('--sort <column>', 'sort by this, and not by when each was last seen').choices(
        Object.keys(ORDERS),
      ),
    )
    .action(show)
  addSet(machines)
  withSelection(
    clientCommand(
      machines,
      'forget [machine...]',
      'drop machines and their histories; leases and queued jobs stay',
    ),
  )
    .option('--unseen-for <time>', 'every machine that has been silent this long, such as 90d', duration)
    .action((names: string[], _, command: Command) => forget(names, command.optsWithGlobals(), command))
  clientCommand(
    machines,
    'merge <old> <new>',
    'say that these are one machine, whose board or adapter was replaced',
  )
    .addHelpText('after', "\nThe new one gets the old one's names, history and jobs. This cannot be undone.")
    .action((old: string, into: string, _, command: Command) => merge(old, into, command.optsWithGlobals()))
  // Last, or the commands above would inherit it.
  machines.allowExcessArguments()
}

async function merge(old: string, into: string, options: ClientOptions): Promise<void> {
  const merged = await new Client(options).call<MergedView>('POST', encoded`/machines/${old}/merge`, { into })
  if (options.json) return printJson(merged)
  const { machine, jobs } = merged
  print(
    `Merged ${old} into ${machine.name} (${machine.macs[0] ?? machine.id}), whose queue has ${plural(jobs.length, 'job')}.`,
  )
}

/** `queue` has `list` and `show`, so people try them here. A machine that has such a name wins. */
async function wordsOf(command: Command, client: Client): Promise<readonly string[]> {
  const [first = '', ...rest] = command.args
  if (!['list', 'ls', 'show'].includes(first)) return command.args
  const { unknown } = await client.call<NamesView>('POST', '/names', { text: first })
  return unknown.length > 0 || rest.length > 0 ? rest : command.args
}

async function show(_: unknown, options: MachinesOptions, command: Command): Promise<void> {
  const client = new Client(options)
  const words = await wordsOf(command, client)
  const name = words.at(0)
  if (name !== undefined && words.length > 1) {
    const hint = didYouMean(
      name,
      command.commands.map((inner) => inner.name()),
    )
    command.error(
      hint
        ? `error: unknown command '${name}'.${hint}`
        : 'error: name one machine. To list several, write --where name=a,b',
    )
  }
  if (name === undefined) {
    const { machines, unseen } = options.where
      ? await select(options)
      : { machines: await client.call<MachineView[]>('GET', '/machines'), unseen: [] }
    list(options.sort === undefined ? machines : sortMachines(machines, options.sort), options)
    const names = unseen
      .slice(0, MOST_NOTES)
      .map((host) => host.name ?? host.id)
      .join(', ')
    if (unseen.length > 0)
      printNote(
        `\nNot seen yet, but matched by queue and power: ${plural(unseen.length, 'listed host')} (${names}${unseen.length > MOST_NOTES ? ', …' : ''}).`,
      )
    return
  }
  if (options.where) command.error('error: name a machine, or give --where, but not both')
  if (name.includes('=')) command.error(`error: to select machines, write --where ${name}`)
  await showEach(name, { ...options, json: options.json ?? options.csv }, async (one) => {
    const machine = await client.call<MachineView>('GET', encoded`/machines/${one}`)
    if (options.json) printJson(machine)
    else if (options.csv) list([machine], options)
    else await printMachine(machine, options)
  })
}

function list(all: readonly MachineView[], { json, csv, where, sort }: MachinesOptions): void {
  if (json) return printJson(all)
  if (csv) return void process.stdout.write(machinesCsv(all))
  if (all.length === 0)
    return print(where ? 'No machine that has been seen matches.' : 'No machine has been seen yet.')
  const hasSwitch = all.some(({ platform }) => isSwitchPlatform(platform ?? undefined))
  const sorted = sort && (SORTED[sort] ?? sort.toUpperCase())
  const isNeeded = ([title, read]: [string, (machine: MachineView) => unknown]): boolean => {
    if (title === sorted) return true
    if (title === 'FIRMWARE') return false
    if (title === 'SKU') return all.some(({ sku, name }) => sku !== null && sku !== name)
    // A server's SKU says as much.
    if (title === 'MODEL' || title === 'SERIAL') return hasSwitch
    return !OPTIONAL.includes(title) || all.some(read)
  }
  const spare = SPARE.filter((title) => title !== sorted)
  print(formatTable(all, Object.fromEntries(Object.entries(COLUMNS).filter(isNeeded)), spare))
  printBelow(
    all.flatMap((machine) => describeDifferences(machine).map((what) => `${machine.name} differs: ${what}.`)),
    "`zygote machines --where 'differs=*' --csv` lists them all.",
  )
  printBelow(
    all.flatMap(({ name, macs, id, shares_serial_with: twins }) =>
      twins.length > 0 ? `${name} (${macs[0] ?? id}) shares its serial with ${twins.join(', ')}.` : [],
    ),
    '`zygote machines --csv` lists every serial.',
  )
}

function printBelow(notes: readonly string[], ifMore: string): void {
  const more = notes.length > MOST_NOTES ? [ifMore] : []
  if (notes.length > 0) printNote(['', ...notes.slice(0, MOST_NOTES), ...more].join('\n'))
}

async function forget(given: readonly string[], options: MachinesOptions, command: Command): Promise<void> {
  const { unseenFor, where } = options
  if ([given.length > 0, unseenFor !== undefined, where].filter(Boolean).length !== 1)
    command.error('error: name machines, or give --where or --unseen-for, but only one of these')
  const client = new Client(options)
  const names =
    unseenFor === undefined
      ? (
          await chooseMachines(
            given,
            { ...options, where: where && [...where, 'seen=yes'] },
            command,
            'Forget',
          )
        ).map(({ key }) => key)
      : (await client.call<MachineView[]>('GET', '/machines')).flatMap(({ id, last_seen }) =>
          Date.now() - Date.parse(last_seen) >= unseenFor ? [id] : [],
        )
  const gone = await eachMachine(names, (name) =>
    client.call<MachineView>('DELETE', encoded`/machines/${name}`),
  )
  if (options.json) printJson(gone)
  else if (unseenFor !== undefined) print(`Forgot ${plural(gone.length, 'machine')}.`)
  else
    for (const { name, queue } of gone)
      print(`Forgot ${name}${queue.length > 0 ? `; its queue of ${plural(queue.length, 'job')} stays` : ''}.`)
  if (gone.length < names.length) throw new Exit(1)
}
