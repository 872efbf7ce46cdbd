import {
  countAt,
  diskSizes,
  formatMemory,
  installedMemory,
  parseMemory,
  textAt,
} from '../../base/inventory.js'
import { isParams, textOf, type Params } from '../../base/params.js'
import { formatSize, parseSize } from '../../base/size.js'
import { STAGES } from '../../events/kinds.js'
import { formatIpv4 } from '../../net/ipv4.js'
import { macDigits, parseMac } from '../../net/mac.js'
import type { Host } from '../../site/hosts.js'
import type { Facts, Machine } from '../../store/records.js'
import { candidates } from '../assignment.js'
import { COMPARED } from './differences.js'
import type { Inventory } from './inventories.js'

// What `--where` can ask about.

/** A machine that has been seen, a listed host, or both. */
export interface Subject {
  readonly name: string
  readonly machine?: Machine | undefined
  readonly host?: Host | undefined
  readonly inventory?: Inventory | undefined
  readonly hostname?: string | null
  readonly stage?: string | null
  readonly queue: { readonly state: string; readonly cell: string | null }
}

export interface Key {
  /** Undefined if it cannot be known, as with the memory of a machine that has no inventory. */
  readonly values: (subject: Subject) => readonly (string | null | undefined)[] | undefined
  /** Brings a value or a pattern to the form in which the two are compared. */
  readonly normalise?: (text: string) => string
  /** Reads a value, or a bound, for `<` and `>`. */
  readonly amount?: (text: string) => number | undefined
  /** A bare number would be bytes, which nobody means. */
  readonly needsUnit?: boolean
  /** All the values that there can be. */
  readonly choices?: readonly string[]
}

const fact = (name: keyof Facts): Key => ({ values: ({ machine }) => machine && [machine.facts[name]] })
const asRule = (name: Parameters<typeof candidates>[0]): Key => ({
  values: ({ machine }) => machine && candidates(name, machine),
})
const hardware = (read: (inventory: Params) => readonly (string | number | undefined)[]): Key => ({
  values: ({ inventory }) => inventory && read(inventory.result).map(textOf),
  amount: parseSize,
})
/** So that 64G, 64GB and "64 GiB" are one size. */
const sized = (amount: typeof parseSize, format: typeof formatSize): Partial<Key> => ({
  amount,
  needsUnit: true,
  normalise(text) {
    const bytes = amount(text)
    return (bytes === undefined ? text : format(bytes)).replaceAll(' ', '')
  },
})

const KEYS: Readonly<Record<string, Key>> = {
  name: { values: ({ name }) => [name] },
  tag: { values: ({ host }) => host?.tags ?? [] },
  stage: { values: ({ stage }) => [stage], choices: STAGES },
  queue: { values: ({ queue }) => [queue.state], choices: ['empty', 'queued', 'running', 'held'] },
  cell: { values: ({ queue }) => [queue.cell] },
  seen: { values: ({ machine }) => [machine ? 'yes' : 'no'], choices: ['yes', 'no'] },
  listed: { values: ({ host }) => [host ? 'yes' : 'no'], choices: ['yes', 'no'] },
  id: { values: ({ machine }) => [machine?.id] },
  mac: {
    values: ({ machine, host }) => machine?.macs ?? host?.mac,
    normalise(text) {
      const mac = parseMac(text)
      return mac ? macDigits(mac) : text.replace(/[-:. ](?![^[]*\])/g, '')
    },
  },
  ip: {
    values: ({ machine, host }) =>
      [machine?.ip, host?.ip].map((ip) => (ip === undefined ? ip : formatIpv4(ip))),
  },
  hostname: { values: ({ hostname }) => [hostname] },
  serial: {
    values: ({ machine, host }) => [
      machine?.facts.serial,
      machine?.facts.board_serial,
      ...(machine?.facts.sku ? [] : (host?.serial ?? [])),
    ],
  },
  uuid: { values: ({ machine, host }) => [machine?.facts.uuid ?? host?.uuid] },
  platform: {
    values: ({ machine, host }) =>
      machine ? candidates('platform', machine) : host?.platform && [host.platform],
  },
  arch: asRule('arch'),
  product: asRule('product'),
  ...Object.fromEntries(
    (
      [
        'sku',
        'asset',
        'manufacturer',
        'board_serial',
        'board_product',
        'version',
        'vendor_class',
        'user_class',
        'circuit_id',
        'remote_id',
      ] as const
    ).map((name) => [name, fact(name)]),
  ),
  cpu: hardware((one) => [textAt(one, 'cpu', 'model')]),
  cores: hardware((one) => [countAt(one, 'cpu', 'cores')]),
  memory: {
    ...hardware((one) => [installedMemory(one)].map((bytes) => bytes && formatMemory(bytes))),
    ...sized(parseMemory, formatMemory),
  },
  disks: hardware((one) => [diskSizes(one).length]),
  disk: { ...hardware((one) => diskSizes(one).map(formatSize)), ...sized(parseSize, formatSize) },
  firmware: hardware((one) => [textAt(one, 'firmware', 'version')]),
  differs: { values: ({ inventory }) => inventory?.differences.map((one) => one.in), choices: COMPARED },
}

const SYNONYMS: Readonly<Record<string, string>> = {
  tags: 'tag',
  macs: 'mac',
  address: 'ip',
  model: 'product',
  architecture: 'arch',
}

export const KEY_NAMES: readonly string[] = Object.keys(KEYS)

/** The starter inventory's, which are no mistake before any machine has reported them. */
const INVENTORY_PATHS = Object.entries({
  system: 'manufacturer product serial uuid',
  firmware: 'type secure_boot vendor version',
  cpu: 'model sockets cores threads',
  memory: 'bytes modules.slot modules.size modules.type modules.part modules.serial',
  nics: 'name mac driver mbps lldp.chassis lldp.port lldp.system',
  disks: 'name bytes model serial smart',
  bmc: 'ip mac',
  storage_controllers: 'slot id driver',
}).flatMap(([part, names]) => names.split(' ').map((name) => `${part}.${name}`))

const DEEPEST = 6

/** A path leads through lists, to every item. */
function valuesAt(value: unknown, path: readonly string[], depth: number = DEEPEST): (string | undefined)[] {
  if (Array.isArray(value)) return depth > 0 ? value.flatMap((item) => valuesAt(item, path, depth - 1)) : []
  const [first, ...rest] = path
  if (first === undefined) return [textOf(value)]
  return isParams(value) && Object.hasOwn(value, first) ? valuesAt(value[first], rest, depth) : []
}

function addPaths(paths: Set<string>, value: unknown, path: string, depth: number = DEEPEST): void {
  if (typeof value !== 'object' || value === null) paths.add(path)
  else if (depth > 0)
    for (const [key, child] of Object.entries(value))
      addPaths(paths, child, Array.isArray(value) ? path : `${path}.${key}`, depth - 1)
}

/** The keys that start with `inventory.` or `args.`, which depend on what the site has. */
export function pathsOf(subjects: readonly Subject[]): Set<string> {
  const paths = new Set(['kernel', ...INVENTORY_PATHS].map((path) => `inventory.${path}`))
  for (const { inventory, host } of subjects) {
    if (inventory) addPaths(paths, inventory.result, 'inventory')
    if (host) addPaths(paths, host.args, 'args')
  }
  return paths
}

export function findKey(written: string, paths: () => ReadonlySet<string>): Key | undefined {
  const plain = written.toLowerCase().replaceAll('-', '_')
  const name = Object.hasOwn(SYNONYMS, plain) ? (SYNONYMS[plain] ?? plain) : plain
  if (Object.hasOwn(KEYS, name)) return KEYS[name]
  const path = [written, `inventory.${written}`, `args.${written}`].find((one) => paths().has(one))
  if (path === undefined) return undefined
  const [root, ...rest] = path.split('.')
  return {
    amount: parseSize,
    values: ({ inventory, host }) =>
      root === 'args' ? valuesAt(host?.args, rest) : inventory && valuesAt(inventory.result, rest),
  }
}
