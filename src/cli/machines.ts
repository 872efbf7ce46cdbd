import type { Command } from 'commander'
import { isSwitchPlatform } from '../base/switch-platforms.js'
import { plural } from '../base/text.js'
import type { MachineView, MergedView } from '../http/admin/api-types.js'
import { describeKind, describeQueue } from '../http/admin/api-words.js'
import { Client, encoded } from './client.js'
import { eachMachine, splitNames } from './each-machine.js'
import { Exit } from './exit.js'
import { clientCommand, duration, type ClientOptions } from './options.js'
import { print, printJson, printRows, relativeTime, type Columns } from './output.js'

const COLUMNS: Columns<MachineView> = {
  NAME: (machine) => machine.name,
  SKU: (machine) => machine.sku,
  MAC: (machine) => machine.macs[0],
  ADDRESS: (machine) => machine.ip,
  PLATFORM: describeKind,
  MODEL: ({ manufacturer, product }) => [manufacturer, product].filter(Boolean).join(' '),
  SERIAL: (machine) => machine.serial,
  VERSION: (machine) => machine.version,
  STAGE: (machine) => machine.stage,
  SEEN: (machine) => relativeTime(machine.last_seen),
  QUEUE: describeQueue,
  NOTE: ({ shares_serial_with: twins }) =>
    twins.length > 0 ? `shares its serial with ${twins.join(', ')}` : undefined,
}

interface ForgetOptions extends ClientOptions {
  readonly unseenFor?: number
}

export function addMachines(program: Command): void {
  const machines = clientCommand(program, 'machines', 'list every device that has been seen').action(list)
  clientCommand(
    machines,
    'forget [machine...]',
    'drop machines and their histories; leases and queued jobs stay',
  )
    .option('--unseen-for <time>', 'every machine that has been silent this long, such as 90d', duration)
    .action((names: string[], _, command: Command) =>
      forget(splitNames(names), command.optsWithGlobals(), command),
    )
  clientCommand(
    machines,
    'merge <old> <new>',
    'say that these are one machine, whose board or adapter was replaced',
  )
    .addHelpText('after', "\nThe new one gets the old one's names, history and jobs. This cannot be undone.")
    .action((old: string, into: string, _, command: Command) => merge(old, into, command.optsWithGlobals()))
}

async function merge(old: string, into: string, options: ClientOptions): Promise<void> {
  const merged = await new Client(options).call<MergedView>('POST', encoded`/machines/${old}/merge`, { into })
  if (options.json) return printJson(merged)
  const { machine, jobs } = merged
  print(
    `Merged ${old} into ${machine.name} (${machine.macs[0] ?? machine.id}), whose queue has ${plural(jobs.length, 'job')}.`,
  )
}

async function list(options: ClientOptions): Promise<void> {
  const all = await new Client(options).call<MachineView[]>('GET', '/machines')
  const hasSwitch = all.some(({ platform }) => isSwitchPlatform(platform ?? undefined))
  const needless = {
    SKU: all.every(({ sku, name }) => sku === null || sku === name),
    // A server's SKU says as much.
    MODEL: !hasSwitch,
    SERIAL: !hasSwitch,
    VERSION: all.every(({ version }) => !version),
    NOTE: all.every(({ shares_serial_with: twins }) => twins.length === 0),
  } as Partial<Record<string, boolean>>
  const shown = Object.entries(COLUMNS).filter(([title]) => !needless[title])
  printRows(all, options.json, Object.fromEntries(shown), 'No machine has been seen yet.')
}

async function forget(given: readonly string[], options: ForgetOptions, command: Command): Promise<void> {
  const { unseenFor } = options
  if (given.length > 0 === (unseenFor !== undefined))
    command.error('error: name machines, or give --unseen-for, but not both')
  const client = new Client(options)
  const names =
    unseenFor === undefined
      ? given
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
