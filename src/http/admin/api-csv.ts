import { oneLine } from '../../base/text.js'
import { describeDifferences, describeMemory } from './api-hardware.js'
import type { JobView, MachineView } from './api-types.js'
import { describeParams, describeQueue } from './api-words.js'

// Lists as CSV, the same from the command line and from the dashboard.

type Value = string | number | null | undefined
type Columns<Row> = Readonly<Record<string, (row: Row) => Value>>

/** Machines choose much of this text, and a spreadsheet runs a cell that starts like a formula. */
function cell(value: Value): string {
  const text = String(value ?? '')
    .split('\n')
    .map(oneLine)
    .join('\n')
    .replace(/^\s*[=+\-@＝＋－＠]/, "'$&")
  return /[",;\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text
}

function csv<Row>(rows: readonly Row[], columns: Columns<Row>): string {
  const lines = [
    Object.keys(columns),
    ...rows.map((row) => Object.values(columns).map((read) => cell(read(row)))),
  ]
  return lines.map((line) => `${line.join()}\n`).join('')
}

function fields<Key extends string>(...keys: readonly Key[]): Columns<Readonly<Record<Key, Value>>> {
  return Object.fromEntries(keys.map((key) => [key, (row: Readonly<Record<Key, Value>>) => row[key]]))
}

export function machinesCsv(machines: readonly MachineView[]): string {
  return csv<MachineView>(machines, {
    ...fields('name'),
    mac: ({ macs }) => macs.join(' '),
    ...fields('serial', 'uuid', 'ip'),
    tags: ({ tags }) => tags.join(' '),
    ...fields('sku', 'asset', 'manufacturer', 'product', 'platform', 'arch', 'version'),
    dhcp_hostname: ({ hostname }) => hostname,
    ...fields('stage'),
    queue: describeQueue,
    cpu: ({ hardware }) => hardware?.cpu,
    cores: ({ hardware }) => hardware?.cores,
    memory: describeMemory,
    disks: ({ hardware }) => hardware?.disks,
    firmware: ({ hardware }) => hardware?.firmware,
    differs: (machine) => describeDifferences(machine).join('; '),
    ...fields('first_seen', 'last_seen', 'id'),
  })
}

export function jobsCsv(jobs: readonly JobView[]): string {
  return csv<JobView>(jobs, {
    job: ({ id }) => id,
    machine: ({ machine_name }) => machine_name,
    ...fields('cell', 'state'),
    args: describeParams,
    ...fields('queued_at', 'started_at', 'ended_at', 'message'),
  })
}
