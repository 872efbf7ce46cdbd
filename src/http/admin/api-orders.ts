import type { MachineView } from './api-types.js'
import { describeKind, describeQueue } from './api-words.js'

function naturalKey(text: string): string {
  return text.toLowerCase().replace(/\d+/g, (digits) => digits.padStart(16, '0'))
}

function compare(a: string, b: string): number {
  return Number(a > b) - Number(a < b)
}

/** As a person counts: node-2 comes before node-10. */
export function compareNames(a: string, b: string): number {
  return compare(naturalKey(a), naturalKey(b))
}

/** What machines can be sorted by. */
export const ORDERS: Readonly<Record<string, (machine: MachineView) => string | number | null | undefined>> =
  {
    name: ({ name }) => name,
    stage: ({ stage }) => stage,
    queue: describeQueue,
    tags: ({ tags }) => tags.join(),
    ip: ({ ip }) => ip,
    mac: ({ macs }) => macs[0] && parseInt(macs[0].replaceAll(':', ''), 16),
    platform: describeKind,
    product: ({ product }) => product,
    memory: ({ hardware }) => hardware?.memory,
    disks: ({ hardware }) => hardware?.disk_bytes,
    firmware: ({ hardware }) => hardware?.firmware,
    seen: ({ last_seen }) => Date.parse(last_seen),
  }

/** Those that lack the value come last, and equals are in order of name. */
export function sortMachines(
  machines: readonly MachineView[],
  by: string,
  descending: boolean = false,
): MachineView[] {
  const keyed = machines.map((machine) => ({
    machine,
    key: naturalKey(String(ORDERS[by]?.(machine) ?? '')),
    name: naturalKey(machine.name),
  }))
  return keyed
    .sort(
      (a, b) =>
        Number(a.key === '') - Number(b.key === '') ||
        compare(a.key, b.key) * (descending ? -1 : 1) ||
        compare(a.name, b.name),
    )
    .map(({ machine }) => machine)
}
