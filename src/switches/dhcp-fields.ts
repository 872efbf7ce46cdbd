import { ZygoteError } from '../base/errors.js'
import type { DhcpClient } from '../boot/firmware.js'
import { subOption } from '../net/tlv.js'

export const CODE = {
  hostname: 12,
  vendor: 43,
  clientId: 61,
  tftpName: 66,
  bootFile: 67,
  defaultUrl: 114,
  vendorIdentity: 124,
  tftpAddress: 150,
  cumulusScript: 239,
  os10Script: 240,
} as const

/** RFC 3396 lets a longer option be split, but switches do not join the pieces. */
export const LONGEST_OPTION = 255

const CISCO_ENTERPRISE = 9

function printable(bytes: Buffer | undefined): string | undefined {
  return /^\0?([ -~]+)\0*$/.exec(bytes?.toString('latin1') ?? '')?.[1]
}

/** Option 61 if it is text, which comes with or without a type byte of zero. */
export function clientIdText({ options }: DhcpClient): string | undefined {
  return printable(options.get(CODE.clientId))
}

/** Cisco's part of option 124. IOS XE gives it the inner length byte of RFC 3925, and IOS XR does not. */
export function ciscoIdentity({ options }: DhcpClient): string | undefined {
  const value = options.get(CODE.vendorIdentity)
  if (!value || value.length < 6 || value.readUInt32BE(0) !== CISCO_ENTERPRISE) return undefined
  const data = value.subarray(5, 5 + value.readUInt8(4))
  return printable(data[0] === data.length - 1 ? data.subarray(1) : data)
}

/** The value of option 43, without the sub-options that are undefined. */
export function vendorOptions(parts: Readonly<Record<number, Buffer | string | undefined>>): Buffer {
  const given = Object.entries(parts).flatMap(([code, value]) =>
    value === undefined ? [] : [{ code: Number(code), bytes: Buffer.from(value) }],
  )
  const length = given.reduce((sum, { bytes }) => sum + 2 + bytes.length, 0)
  if (length > LONGEST_OPTION)
    throw new ZygoteError(`Option 43 would be ${length} bytes long, so give the image a shorter name.`)
  return Buffer.concat(given.map(({ code, bytes }) => subOption(code, bytes)))
}
