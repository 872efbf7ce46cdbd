import { MINUTE } from '../../base/time.js'
import { describeDifferences, describeMemory } from '../../http/admin/api-hardware.js'
import type { MachineView } from '../../http/admin/api-types.js'
import { describeKind, describeQueue, relativeTime } from '../../http/admin/api-words.js'
import { mono, progressBar, stageBadge, stageLabel } from '../badges.js'
import { h, span, type Child } from '../dom.js'
import type { Column } from '../table.js'

export function tagList({ tags }: MachineView): Child {
  return tags.length > 0 && span('tags', ...tags.flatMap((tag) => [span('tag', tag), ' ']))
}

/** Under its name, where it is in view however narrow the table is. */
export function remarksOn({ hostname, name, differences, shares_serial_with: twins }: MachineView): Child[] {
  return [
    hostname !== name &&
      hostname &&
      h('div', { class: 'small dim', title: 'The name that it sent by DHCP' }, hostname),
    differences.length > 0 &&
      h('div', { class: 'small warn' }, `differs: ${differences.map((one) => one.in).join(', ')}`),
    twins.length > 0 && h('div', { class: 'small warn', title: `With ${twins.join(', ')}` }, 'shared serial'),
  ]
}

function hardware(
  title: 'Memory' | 'Disks' | 'Firmware',
  read: (machine: MachineView) => string | null | undefined,
): Column<MachineView> {
  const order = title.toLowerCase()
  const cell = (machine: MachineView): Child => {
    const difference = describeDifferences(machine)[machine.differences.findIndex((one) => one.in === order)]
    return h('span', { class: difference && 'odd', title: difference }, read(machine))
  }
  return { title, order, cell, class: 'from-medium', isNeeded: (machine) => machine.hardware !== null }
}

export const COLUMNS: readonly Column<MachineView>[] = [
  { title: 'Stage', order: 'stage', cell: stageBadge, class: 'stage' },
  {
    title: 'Queue',
    order: 'queue',
    cell: (machine) =>
      span(
        machine.queue.state === 'held' ? 'error' : '',
        describeQueue(machine),
        progressBar(machine.queue.progress),
      ),
    class: 'queue',
  },
  {
    title: 'Tags',
    order: 'tags',
    cell: tagList,
    class: 'from-small',
    isNeeded: ({ tags }) => tags.length > 0,
  },
  { title: 'Address', order: 'ip', cell: ({ ip }) => mono(ip), class: 'from-medium' },
  { title: 'MAC', order: 'mac', cell: ({ macs }) => mono(macs[0]), class: 'from-large' },
  { title: 'Platform', order: 'platform', cell: describeKind, class: 'from-huge' },
  {
    title: 'Model',
    order: 'product',
    cell: ({ product, vendor_class, platform }) => product ?? (platform ? '' : vendor_class),
    class: 'from-large',
  },
  hardware('Memory', describeMemory),
  hardware('Disks', (machine) => machine.hardware?.disks),
  hardware('Firmware', (machine) => machine.hardware?.firmware),
  {
    title: 'Seen',
    order: 'seen',
    cell: ({ last_seen }) =>
      span('dim whole', Date.now() - Date.parse(last_seen) < MINUTE ? 'just now' : relativeTime(last_seen)),
    class: 'end from-medium',
  },
]

/** What the filter searches. */
export function textsOf(machine: MachineView): (string | null)[] {
  const { name, sku, serial, uuid, asset, ip, hostname, manufacturer, product, stage, hardware } = machine
  return [
    ...[name, sku, serial, uuid, asset, ip, hostname, manufacturer, product, stage],
    ...machine.macs,
    ...machine.tags,
    machine.shares_serial_with.length > 0 ? 'shared serial' : null,
    ...machine.differences.map((one) => `differs ${one.in}`),
    ...(hardware ? [describeMemory(machine), hardware.disks, hardware.firmware, hardware.cpu] : []),
    stageLabel(machine),
    describeKind(machine),
    describeQueue(machine),
  ]
}
