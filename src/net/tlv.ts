// Code, length, value: the form of DHCP's sub-options.

export function subOption(code: number, value: Buffer | string): Buffer {
  const bytes = Buffer.from(value)
  if (bytes.length > 255)
    throw new Error(`has a sub-option ${code} of ${bytes.length} bytes, and 255 is the most that fit.`)
  return Buffer.concat([Buffer.of(code, bytes.length), bytes])
}

/** Reads as far as the data is well formed. 0 is padding and 255 the end. */
export function readSubOptions(bytes: Buffer | undefined): Map<number, Buffer> {
  const found = new Map<number, Buffer>()
  for (let at = 0; bytes && at + 1 < bytes.length && bytes[at] !== 255;) {
    const code = bytes.readUInt8(at++)
    if (code === 0) continue
    const end = at + 1 + bytes.readUInt8(at)
    if (end > bytes.length) break
    found.set(code, bytes.subarray(at + 1, end))
    at = end
  }
  return found
}
