import type { MachineView } from './api-types.js'
import { compareNames, describeKind, describeQueue } from './api-words.js'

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
  const keyed = machines.map((machine) => ({ machine, key: String(ORDERS[by]?.(machine) ?? '') }))
  return keyed
    .sort(
      (a, b) =>
        Number(a.key === '') - Number(b.key === '') ||
        compareNames(a.key, b.key) * (descending ? -1 : 1) ||
        compareNames(a.machine.name, b.machine.name),
    )
    .map(({ machine }) => machine)
}
