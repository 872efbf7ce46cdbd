import { countAt, counted, formatMemory, installedMemory, listAt, textAt } from '../../base/inventory.js'
import { dig, isParams } from '../../base/params.js'
import { formatSize } from '../../base/size.js'
import { plural } from '../../base/text.js'
import type { MachineView } from './api-types.js'

// An inventory in words, the same on the command line and on the dashboard.

const joined = (...parts: readonly (string | number | false | undefined)[]): string =>
  parts.filter(Boolean).join(', ')
const texts = (value: unknown, ...keys: readonly string[]): string =>
  keys.flatMap((key) => textAt(value, key) ?? []).join(' ')

function describeDisk(disk: unknown): string {
  const [serial, smart] = [textAt(disk, 'serial'), textAt(disk, 'smart')]
  return joined(
    `${texts(disk, 'name')} ${formatSize(countAt(disk, 'bytes') ?? 0)}`,
    textAt(disk, 'model'),
    serial && `serial ${serial}`,
    smart && `SMART ${smart}`,
  )
}

function describePort(nic: unknown): string {
  const [mbps, neighbour] = [countAt(nic, 'mbps'), texts(dig(nic, 'lldp'), 'system', 'port')]
  return joined(
    texts(nic, 'name', 'mac'),
    textAt(nic, 'driver'),
    mbps && (mbps < 1000 ? `${mbps} Mbit/s` : `${mbps / 1000} Gbit/s`),
    neighbour && `cabled to ${neighbour}`,
  )
}

/** Each part that the inventory has, with its lines. */
export function hardwareLines(inventory: unknown): [part: string, lines: string[]][] {
  if (!isParams(inventory)) return []
  const { cpu, firmware, system, bmc } = inventory
  const count = (word: string): string | undefined => {
    const found = countAt(cpu, `${word}s`)
    return found === undefined ? found : plural(found, word)
  }
  const [installed, usable] = [installedMemory(inventory), countAt(inventory, 'memory', 'bytes')]
  const modules = listAt(inventory, 'memory', 'modules').map((module) => texts(module, 'size', 'type'))
  const disks = listAt(inventory, 'disks').map(describeDisk)
  const parts = {
    System: [texts(system, 'manufacturer', 'product')],
    Processor: [joined(textAt(cpu, 'model'), count('socket'), count('core'), count('thread'))],
    Memory: [
      joined(
        installed && formatMemory(installed),
        counted(modules),
        usable && usable !== installed && `${formatMemory(usable)} usable`,
      ),
    ],
    Disks: disks.length > 0 ? disks : ['none'],
    Network: listAt(inventory, 'nics').map(describePort),
    Storage: listAt(inventory, 'storage_controllers').map((one) =>
      joined(texts(one, 'slot', 'id'), textAt(one, 'driver') ?? 'no driver'),
    ),
    Firmware: [
      joined(
        texts(firmware, 'vendor', 'version'),
        textAt(firmware, 'type'),
        dig(firmware, 'secure_boot') === true && 'Secure Boot on',
      ),
    ],
    BMC: [texts(bmc, 'ip', 'mac')],
  }
  return Object.entries(parts).flatMap(([part, lines]) => (lines.some(Boolean) ? [[part, lines]] : []))
}

export function describeMemory({ hardware }: MachineView): string {
  return hardware?.memory ? formatMemory(hardware.memory) : ''
}

export function describeDifferences({ differences }: MachineView): string[] {
  return differences.map(({ in: what, has, usual }) => `${what} ${has}, where most have ${usual}`)
}
