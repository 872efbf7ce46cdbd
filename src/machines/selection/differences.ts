import { groupBy } from '../../base/group-by.js'
import { countAt, describeDisks, formatMemory, installedMemory, textAt } from '../../base/inventory.js'
import type { Params } from '../../base/params.js'

export const COMPARED = ['memory', 'disks', 'firmware'] as const

/** What one machine has, where most of its model have something else. */
export interface Difference {
  readonly in: (typeof COMPARED)[number]
  readonly has: string
  readonly usual: string
}

type Alike = readonly [Params, ...Params[]]

const installed = (inventory: Params): string => formatMemory(installedMemory(inventory) ?? 0)
const usable = (inventory: Params): number =>
  countAt(inventory, 'memory', 'bytes') ?? installedMemory(inventory) ?? 0
const firmware = (inventory: Params): string | undefined => textAt(inventory, 'firmware', 'version')

/** What the kernel can use shows a module that is present and switched off. It varies a little between twins. */
function byMemory(peers: readonly Params[]): Alike[] {
  const groups: [Params, ...Params[]][] = []
  for (const peer of peers.filter(usable).sort((a, b) => usable(a) - usable(b))) {
    const last = groups.at(-1)
    if (last && usable(peer) - usable(last[0]) <= Math.max(usable(peer) * 0.02, 2 ** 27)) last.push(peer)
    else groups.push([peer])
  }
  return groups
}

function memoryWords(own: Params, usual: Params): [string, string] {
  if (installed(own) !== installed(usual)) return [installed(own), installed(usual)]
  return [`${formatMemory(usable(own))} usable`, formatMemory(usable(usual))]
}

/** Peers are the machines of one maker and model. A large minority is a second configuration, and no fault. */
export function differences(inventories: readonly Params[]): Map<Params, Difference[]> {
  const found = new Map<Params, Difference[]>()
  const modelOf = (one: Params): string =>
    ['manufacturer', 'product'].map((key) => textAt(one, 'system', key)).join('\n')
  for (const peers of groupBy(inventories, modelOf).values()) {
    const compare = (what: Difference['in'], groups: Alike[], words: typeof memoryWords): void => {
      const [most, ...others] = groups.sort((a, b) => b.length - a.length)
      if (!most) return
      const few = Math.min(most.length / 2, Math.max(1, peers.length / 4))
      for (const own of others.filter(({ length }) => length <= few).flat()) {
        const [has, usual] = words(own, most[0])
        found.set(own, [...(found.get(own) ?? []), { in: what, has, usual }])
      }
    }
    const compareText = (what: Difference['in'], read: (one: Params) => string | undefined): void =>
      compare(what, [...groupBy(peers, (one) => read(one) ?? []).values()], (own, usual) => [
        read(own) ?? '',
        read(usual) ?? '',
      ])
    compare('memory', byMemory(peers), memoryWords)
    compareText('disks', describeDisks)
    compareText('firmware', firmware)
  }
  return found
}
