import { unlessPlaceholder } from '../base/placeholders.js'
import { macDigits, type Mac } from '../net/mac.js'

const PREFIXES: ReadonlyMap<string, string> = new Map([
  ['DellInc', 'DEL'],
  ['Supermicro', 'SPM'],
])

export function cleanSerial(value: string): string {
  return value.replace(/[^\p{L}\p{N}^:-]/gu, '')
}

export interface SkuParts {
  readonly manufacturer?: string | undefined
  readonly serial?: string | undefined
  readonly board_serial?: string | undefined
}

/** `<prefix>-<serial>`, as the Ruby gem computed it, except that placeholders count as empty. */
export function computeSku(
  { manufacturer = '', serial, board_serial }: SkuParts,
  mac: Mac | undefined,
): string {
  const real = unlessPlaceholder(board_serial) ?? unlessPlaceholder(serial)
  const suffix = real === undefined ? mac && macDigits(mac).toUpperCase() : cleanSerial(real)
  return `${PREFIXES.get(cleanSerial(manufacturer)) ?? 'UKN'}-${suffix ?? ''}`
}

/** The other SKUs that someone might have meant by a serial or a SKU. */
export function skuSpellings(name: string): string[] {
  const serial = cleanSerial(name.replace(/^[a-z]{2,10}[-_ ]/i, ''))
  return [serial, cleanSerial(name), ...[...PREFIXES.values(), 'UKN'].map((prefix) => `${prefix}-${serial}`)]
}
