import type { Command } from 'commander'
import { groupBy } from '../../base/group-by.js'
import { formatSize } from '../../base/size.js'
import type { JobView, LinkView, MachineView, StatusView } from '../../http/admin/api-types.js'
import { needsAttention, troublesOf } from '../../http/admin/api-words.js'
import { Client } from '../client.js'
import { Exit } from '../exit.js'
import { clientCommand, type ClientOptions } from '../options.js'
import { print, printJson, printLine, relativeTime } from '../output.js'
import { formatFacts } from './table.js'

const MOST_NAMED = 10

export function addStatus(program: Command): void {
  clientCommand(program, 'status', 'say how the server, its networks and its machines are doing')
    .addHelpText('after', '\nExit status: 1 if the server cannot be reached or reports a trouble of its own.')
    .action(async (options: ClientOptions) => {
      const client = new Client(options)
      const status = await client.call<StatusView>('GET', '/status')
      const troubles = troublesOf(status)
      if (options.json) printJson(status)
      else {
        // The status is wanted most when the store is down.
        const read = <T>(path: string): Promise<T | undefined> =>
          client.call<T>('GET', path).catch(() => undefined)
        print(describe(client.base, status, await read('/machines'), await read('/jobs')))
        for (const trouble of troubles) printLine(trouble, 'error')
      }
      if (troubles.length > 0) throw new Exit(1)
    })
}

function tally<T>(rows: readonly T[], kindOf: (row: T) => string): string {
  const kinds = [...groupBy(rows, kindOf)].sort((a, b) => b[1].length - a[1].length)
  return rows.length === 0
    ? 'none'
    : `${rows.length}: ${kinds.map(([kind, { length }]) => `${length} ${kind}`).join(', ')}`
}

function named(machines: readonly MachineView[]): string {
  const more = machines.length > MOST_NAMED ? ` and ${machines.length - MOST_NAMED} more` : ''
  return (
    machines
      .slice(0, MOST_NAMED)
      .map(({ name }) => name)
      .join(', ') + more
  )
}

function describeLink({ name, address, mode, reason, carrier }: LinkView): string {
  return `${name} ${address ?? 'has no address'}${carrier ? '' : ', no carrier'}, DHCP mode ${mode} (${reason})`
}

function describe(
  url: string,
  status: StatusView,
  machines?: readonly MachineView[],
  jobs?: readonly JobView[],
): string {
  const { links, pools, disk, loaders } = status
  const missing = loaders.filter(({ remedy }) => remedy !== null).map(({ target }) => target)
  return formatFacts([
    ['Server', `Zygote ${status.version} at ${url}, started ${relativeTime(status.started_at)}`],
    ['Site', status.site],
    ['State', `${status.store}${disk ? `, ${formatSize(disk.free)} free` : ''}`],
    ['Networks', links.length > 0 ? links.map(describeLink) : 'none; `zygote serve --interface` names one'],
    [
      'Addresses',
      pools.map(
        ({ network, range, free, size }) =>
          `${network} ${range}, ${free} of ${size} free${free === 0 ? ', so new machines get none' : ''}`,
      ),
    ],
    [
      'Loaders',
      missing.length > 0
        ? `none for ${[...new Set(missing)].join(', ')}; see \`zygote loaders list\``
        : 'all there',
    ],
    ['Machines', machines && tally(machines, ({ stage }) => stage ?? 'seen')],
    ['Jobs', jobs && tally(jobs, ({ state }) => state)],
    ['Attention', machines && named(machines.filter(needsAttention))],
    ['Unlike peers', machines && named(machines.filter(({ differences }) => differences.length > 0))],
  ])
}
