import type { Command } from 'commander'
import type { LeaseView } from '../http/admin/api-types.js'
import { Client } from './client.js'
import { clientCommand, type ClientOptions } from './options.js'
import { printRows, relativeTime, type Columns } from './output.js'

const COLUMNS: Columns<LeaseView> = {
  ADDRESS: (lease) => lease.ip,
  MAC: (lease) => lease.mac,
  NAME: (lease) => lease.name,
  STATE: (lease) => lease.state,
  EXPIRES: (lease) => relativeTime(lease.expires),
  'DHCP NAME': (lease) => lease.hostname,
}

export function addLeases(program: Command): void {
  clientCommand(program, 'leases', 'list the addresses that are leased, offered or in quarantine')
    .option('--all', 'also those that have expired or been released')
    .action(async (options: ClientOptions & { all?: boolean }) => {
      const leases = await new Client(options).call<LeaseView[]>(
        'GET',
        options.all ? '/leases?all=true' : '/leases',
      )
      printRows(leases, options.json, COLUMNS, 'No address is leased.')
    })
}
