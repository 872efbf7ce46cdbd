/** An Ethernet address, always spelled `52:54:00:ab:cd:ef`. */
export type Mac = string & { readonly brand: 'Mac' }

const CANONICAL = /^[0-9a-f]{2}(:[0-9a-f]{2}){5}$/
const NO_MAC = /[g-z]/i
const GROUPED = /^[0-9a-f]{12}$|^[0-9a-f]{6}[-: ][0-9a-f]{6}$|^[0-9a-f]{4}([-.: ])[0-9a-f]{4}\1[0-9a-f]{4}$/
const OCTETS = /^[0-9a-f]{1,2}([-.: ])[0-9a-f]{1,2}(\1[0-9a-f]{1,2}){4}$/

/** Accepts colons, hyphens, dots, spaces or nothing between octets, pairs or halves, in either case. */
export function parseMac(text: string): Mac | undefined {
  if (CANONICAL.test(text)) return text as Mac
  if (text.length < 11 || NO_MAC.test(text)) return undefined
  const lower = text.trim().toLowerCase()
  const octets = GROUPED.test(lower)
    ? lower.match(/[0-9a-f]{2}/g)
    : OCTETS.test(lower) && lower.split(/[-.: ]/)
  return octets ? (octets.map((octet) => octet.padStart(2, '0')).join(':') as Mac) : undefined
}

const DIGITS = Buffer.from('0123456789abcdef')

export function readMac(bytes: Buffer, offset: number): Mac {
  // Built as one flat string: a concatenated one would have to be flattened at each map lookup.
  const text = Buffer.allocUnsafe(18)
  for (let index = 0; index < 6; index++) {
    const octet = bytes[offset + index] ?? 0
    text[3 * index] = DIGITS[octet >> 4] ?? 0
    text[3 * index + 1] = DIGITS[octet & 15] ?? 0
    text[3 * index + 2] = 0x3a
  }
  return text.toString('latin1', 0, 17) as Mac
}

export function writeMac(mac: Mac, bytes: Buffer, offset: number): void {
  const digit = (at: number): number => (mac.charCodeAt(at) & 15) + (mac.charCodeAt(at) >> 6) * 9
  for (let index = 0; index < 6; index++)
    bytes[offset + index] = (digit(3 * index) << 4) | digit(3 * index + 1)
}

export function macDigits(mac: Mac): string {
  return mac.replaceAll(':', '')
}

export function macBytes(mac: Mac): Buffer {
  return Buffer.from(macDigits(mac), 'hex')
}
