import type { Command } from 'commander'
import type { MachineView } from '../http/api-types.js'
import { Client } from './client.js'
import { clientCommand, type ClientOptions } from './options.js'
import { printRows, relativeTime, type Columns } from './output.js'

const COLUMNS: Columns<MachineView> = {
  NAME: (machine) => machine.name,
  MAC: (machine) => machine.macs[0],
  ADDRESS: (machine) => machine.ip,
  PLATFORM: (machine) => machine.platform,
  SEEN: (machine) => relativeTime(machine.last_seen),
  NOTE: ({ shares_serial_with: twins }) =>
    twins.length > 0 ? `shares its serial with ${twins.join(', ')}` : undefined,
}

export function addMachines(program: Command): void {
  clientCommand(program, 'machines', 'list every device that has been seen').action(
    async (options: ClientOptions) => {
      printRows(
        await new Client(options).call<MachineView[]>('GET', '/machines'),
        options.json,
        COLUMNS,
        'No machine has been seen yet.',
      )
    },
  )
}
