import { describeDifferences, hardwareLines } from '../../http/admin/api-hardware.js'
import type { JobView, MachineView } from '../../http/admin/api-types.js'
import { describeKind, describeModel, isOpen } from '../../http/admin/api-words.js'
import { Client, encoded } from '../client.js'
import type { ClientOptions } from '../options.js'
import { print, printLine, relativeTime } from '../output.js'
import { formatJobs } from './jobs.js'
import { formatFacts } from './table.js'

const MOST_ENDED = 5

/** All that is known of one machine. */
export async function printMachine(machine: MachineView, options: ClientOptions): Promise<void> {
  const { name, sku, host, ip, hardware, stage } = machine
  const client = new Client(options)
  const jobs = await client.call<JobView[]>('GET', encoded`/jobs?ended=true&machine=${machine.id}`)
  const reserved = host?.ip && (host.ip === ip ? 'reserved' : `${host.ip} is reserved for it`)
  print(
    formatFacts([
      ['Name', name],
      ['Tags', machine.tags.join(', ')],
      ['Listed at', host?.place ?? 'nowhere; `zygote machines set` gives it a name, an address and tags'],
      ['SKU', sku === name ? null : sku],
      ['Model', describeModel(machine)],
      ['Serial', machine.serial],
      ['Shared with', machine.shares_serial_with],
      ['UUID', machine.uuid],
      ['Asset tag', machine.asset],
      ['MAC', machine.macs],
      ['Address', reserved ? `${ip ?? 'none'} (${reserved})` : ip],
      ['DHCP name', machine.hostname],
      ['Platform', [describeKind(machine), machine.version].filter(Boolean).join(' ')],
      ['Power', machine.power],
      ['Stage', stage && `${stage}: ${machine.stage_message ?? ''}`],
      ['Seen', `${relativeTime(machine.last_seen)}; first ${relativeTime(machine.first_seen)}`],
      ['Id', machine.id],
    ]),
  )
  if (hardware) {
    print(
      `\nHardware, as job ${hardware.job} found it ${relativeTime(hardware.at).replace(/^now$/, 'just now')}:`,
    )
    print(formatFacts(hardwareLines((await client.call<JobView>('GET', `/jobs/${hardware.job}`)).result)))
    for (const difference of describeDifferences(machine))
      printLine(`It differs from its peers: ${difference}.`, 'warn')
  }
  const shown = [...jobs.filter((job) => !isOpen(job)).slice(-MOST_ENDED), ...jobs.filter(isOpen)]
  print(shown.length > 0 ? `\n${formatJobs(shown, ['MACHINE'])}` : '\nIt has had no jobs.')
  if (machine.queue.waiting) printLine(machine.queue.waiting, 'warn')
}
