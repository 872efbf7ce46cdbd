import type { Command } from 'commander'
import { MINUTE } from '../base/time.js'
import type { PowerStatusView, PowerView } from '../http/admin/api-types.js'
import type { PowerRequest } from '../power/power.js'
import { Client, encoded } from './client.js'
import { Exit } from './exit.js'
import {
  chooseMachines,
  eachChosen,
  withSelection,
  withWhere,
  type Chosen,
  type SelectOptions,
} from './many/select.js'
import { clientCommand, type ClientOptions } from './options.js'
import { print, printJson, printNote, printRows, printWarning } from './output.js'

const ACTIONS = [
  ['on', 'turn machines on, by their BMC or else Wake-on-LAN', 'Turn on'],
  ['cycle', 'restart machines at once, or turn them on, by their BMC', 'Restart'],
  ['off', 'cut the power of machines, by their BMC', 'Cut the power of'],
] as const

/** A BMC can be slow, and the systems behind one take turns. */
const PATIENCE_MS = 5 * MINUTE

export function addPower(program: Command): void {
  const power = program.command('power').description('turn machines on and off')
  for (const [action, description, asks] of ACTIONS) {
    const command = withSelection(clientCommand(power, `${action} [machine...]`, description))
    if (action !== 'off')
      command.option('--no-netboot', 'keep the boot order, in place of one boot from the network')
    command.action(async (machines: string[], options: SelectOptions & { netboot?: boolean }) => {
      const chosen = await chooseMachines(machines, options, command, asks)
      const results = await change(chosen, { action, netboot: options.netboot }, options)
      if (options.json) printJson(results)
      if (results.length < chosen.length) throw new Exit(1)
    })
  }
  withWhere(
    clientCommand(power, 'status [machine...]', 'ask the BMCs of machines whether they are on'),
  ).action(status)
}

async function status(machines: string[], options: SelectOptions, command: Command): Promise<void> {
  const chosen = await chooseMachines(machines, options, command)
  const client = new Client(options, PATIENCE_MS)
  const rows = await eachChosen(chosen, async ({ key, name }) => ({
    ...(await client.call<PowerStatusView>('GET', encoded`/machines/${key}/power`)),
    machine: name,
  }))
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
  if (rows.length < chosen.length) throw new Exit(1)
}

function change(
  chosen: readonly Chosen[],
  asked: Partial<PowerRequest>,
  options: ClientOptions,
): Promise<PowerView[]> {
  const client = new Client(options, PATIENCE_MS)
  return eachChosen(chosen, async ({ key, name }) => {
    const result = await client.call<PowerView>('POST', encoded`/machines/${key}/power`, asked)
    if (!options.json) print(`${name}: ${result.message}`)
    return { ...result, machine: name }
  })
}

/** For `queue add --reboot`, once the jobs are queued. */
export async function reboot(chosen: readonly Chosen[], options: ClientOptions): Promise<void> {
  const results = await change(chosen, { action: 'cycle', wake: true }, options)
  const woken = results.filter(({ method }) => method === 'wake-on-lan').map(({ machine }) => machine)
  if (woken.length > 0)
    printWarning(
      `Wake-on-LAN does not restart a machine that is on, and there is no BMC for ${woken.join(', ')}.`,
    )
  if (results.length === chosen.length) return
  printNote('The jobs stay queued, and run at the next boot.')
  throw new Exit(1)
}
