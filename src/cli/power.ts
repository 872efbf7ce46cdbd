import type { Command } from 'commander'
import { MINUTE } from '../base/time.js'
import type { PowerStatusView, PowerView } from '../http/admin/api-types.js'
import type { PowerRequest } from '../power/power.js'
import { Client, encoded } from './client.js'
import { eachMachine, splitNames } from './each-machine.js'
import { Exit } from './exit.js'
import { clientCommand, type ClientOptions } from './options.js'
import { print, printJson, printNote, printRows, printWarning } from './output.js'

const ACTIONS = [
  ['on', 'turn machines on, by their BMC or else Wake-on-LAN'],
  ['cycle', 'restart machines at once, or turn them on, by their BMC'],
  ['off', 'cut the power of machines, by their BMC'],
] as const

/** A BMC can be slow, and the systems behind one take turns. */
const PATIENCE_MS = 5 * MINUTE

export function addPower(program: Command): void {
  const power = program.command('power').description('turn machines on and off')
  for (const [action, description] of ACTIONS) {
    const command = clientCommand(power, `${action} <machine...>`, description)
    if (action !== 'off')
      command.option('--no-netboot', 'keep the boot order, in place of one boot from the network')
    command.action(async (machines: string[], options: ClientOptions & { netboot?: boolean }) => {
      const names = splitNames(machines)
      const results = await change(names, { action, netboot: options.netboot }, options)
      if (options.json) printJson(results)
      if (results.length < names.length) throw new Exit(1)
    })
  }
  clientCommand(power, 'status <machine...>', 'ask the BMCs of machines whether they are on').action(status)
}

async function status(machines: string[], options: ClientOptions): Promise<void> {
  const names = splitNames(machines)
  const client = new Client(options, PATIENCE_MS)
  const rows = await eachMachine(names, (name) =>
    client.call<PowerStatusView>('GET', encoded`/machines/${name}/power`),
  )
  if (rows.length > 0 || options.json)
    printRows(
      rows,
      options.json,
      {
        MACHINE: (row) => row.machine,
        POWER: (row) => row.state,
        'ASKED BY': ({ method }) =>
          ({ redfish: 'Redfish', ipmi: 'IPMI', 'wake-on-lan': 'it has no BMC' })[method],
      },
      '',
    )
  if (rows.length < names.length) throw new Exit(1)
}

function change(
  names: readonly string[],
  asked: Partial<PowerRequest>,
  options: ClientOptions,
): Promise<PowerView[]> {
  const client = new Client(options, PATIENCE_MS)
  return eachMachine(names, async (name) => {
    const result = await client.call<PowerView>('POST', encoded`/machines/${name}/power`, asked)
    if (!options.json) print(`${name}: ${result.message}`)
    return result
  })
}

/** For `queue add --reboot`, once the jobs are queued. */
export async function reboot(names: readonly string[], options: ClientOptions): Promise<void> {
  const results = await change(names, { action: 'cycle', wake: true }, options)
  const woken = results.filter(({ method }) => method === 'wake-on-lan').map(({ machine }) => machine)
  if (woken.length > 0)
    printWarning(
      `Wake-on-LAN does not restart a machine that is on, and there is no BMC for ${woken.join(', ')}.`,
    )
  if (results.length === names.length) return
  printNote('The jobs stay queued, and run at the next boot.')
  throw new Exit(1)
}
