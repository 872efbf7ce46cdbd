import { groupBy } from './group-by.js'
import { dig, isParams, textOf, type Params } from './params.js'
import { formatSize, parseSize } from './size.js'

// What cells/run/inventory.njk reports. It came from a machine, so nothing is assumed of its shape.

export function isInventory(result: unknown): result is Params {
  return isParams(result) && result.format === 1 && (isParams(result.memory) || Array.isArray(result.disks))
}

export function textAt(value: unknown, ...keys: readonly string[]): string | undefined {
  return textOf(dig(value, ...keys))?.slice(0, 200) || undefined
}

export function countAt(value: unknown, ...keys: readonly string[]): number | undefined {
  const found = dig(value, ...keys)
  return typeof found === 'number' && Number.isSafeInteger(found) && found > 0 ? found : undefined
}

export function listAt(value: unknown, ...keys: readonly string[]): unknown[] {
  const found = dig(value, ...keys)
  return Array.isArray(found) ? found.slice(0, 1000) : []
}

/** Memory is sold in powers of two, so here 1 GB is 1024 MB. */
export function parseMemory(text: string): number | undefined {
  return parseSize(text.replace(/([kmgt])b?\s*$/i, '$1iB'))
}

export function formatMemory(bytes: number): string {
  const gigabytes = bytes / 2 ** 30
  if (gigabytes < 1) return `${Math.round(gigabytes * 1024)} MB`
  return `${Number(gigabytes.toFixed(gigabytes < 10 ? 1 : 0))} GB`
}

/** The sum of the modules, or else what the kernel can use, which is a little less. */
export function installedMemory(inventory: Params): number | undefined {
  const sizes = listAt(inventory, 'memory', 'modules').map(
    (one) => parseMemory(textAt(one, 'size') ?? '') ?? 0,
  )
  return sizes.reduce((sum, size) => sum + size, 0) || countAt(inventory, 'memory', 'bytes')
}

/** Largest first. */
export function diskSizes(inventory: Params): number[] {
  return listAt(inventory, 'disks')
    .flatMap((disk) => countAt(disk, 'bytes') ?? [])
    .sort((a, b) => b - a)
}

/** `2 × 960 GB + 480 GB`. */
export function counted(things: readonly string[]): string {
  return [...groupBy(things, (thing) => thing)]
    .map(([thing, { length }]) => (length > 1 ? `${length} × ${thing}` : thing))
    .join(' + ')
}

export function describeDisks(inventory: Params): string {
  return counted(diskSizes(inventory).map(formatSize)) || 'none'
}
