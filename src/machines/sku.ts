import { macDigits, type Mac } from '../net/mac.js'

const PREFIXES: ReadonlyMap<string, string> = new Map([
  ['DellInc', 'DEL'],
  ['Supermicro', 'SPM'],
])

/** What board makers leave in SMBIOS, as lower-case letters and digits. */
const PLACEHOLDERS = new RegExp(
  `^(${[
    '',
    'tobefilledbyoem|tobefilled|filledbyoem|oem|oemserial|defaultstring|default',
    'not(specified|applicable|available|present|provided|settable|set|defined)|unspecified|undefined',
    'none|null|na|unknown|empty|invalid|no(serial|serialnumber|assettag|assetinformation)|asset1234567890|assettag',
    '(system|chassis|board|baseboard|mb|type2board)?(serial|serialnumber|assettag)',
    '0123456789|123456789|1234567890|0123456789ab(cdef)?|mb1234567890|sys1234567890|bss0123456789',
    '0+|f{4,}|x{3,}|9{6,}|1{8,}',
    '03000200040005000006000700080009|00020003000400050006000700080009|12345678123456789?0abcddeefaabbcc',
  ].join('|')})$`,
)

/** Undefined for a value that identifies nothing. */
export function unlessPlaceholder(value: string | undefined): string | undefined {
  return value === undefined || PLACEHOLDERS.test(value.toLowerCase().replace(/[^\p{L}\p{N}]/gu, ''))
    ? undefined
    : value
}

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
