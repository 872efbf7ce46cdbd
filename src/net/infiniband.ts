import { createHash } from 'node:crypto'
import { readMac, type Mac } from './mac.js'

// A port on InfiniBand has an eight-byte GUID, and Zygote knows every port by six bytes.

const GUID_BYTES = 8
const ADDRESS_BYTES = 20
const HARDWARE_TYPE = 32

/** What Mellanox puts in the middle of a port's MAC to make its GUID. */
const FILLER = 0x0300

/** A locally administered MAC that is always the same for the same bytes. */
export function derivedMac(bytes: Buffer): Mac {
  return readMac(createHash('sha256').update(bytes).digest().fill(2, 0, 1), 0)
}

/** The MAC on the adapter's label, which is also iPXE's `${mac}`, if the GUID holds one. */
function guidMac(guid: Buffer): Mac {
  if (guid.readUInt16BE(3) !== FILLER) return derivedMac(guid)
  return readMac(Buffer.concat([guid.subarray(0, 3), guid.subarray(5)]), 0)
}

/** A GUID, or the whole address that `ip link` shows. */
export function parseInfinibandPort(text: string): Mac | undefined {
  if (!/^[0-9a-f]{2}((:[0-9a-f]{2}){7}|(:[0-9a-f]{2}){19})$/i.test(text)) return undefined
  return guidMac(Buffer.from(text.replaceAll(':', ''), 'hex').subarray(-GUID_BYTES))
}

/** Mellanox's client identifier, and those of RFC 4361 whose DUID is a link-layer address, up to the GUID. */
const BEFORE_GUID = /^ff(.{8})(0002000002c900|00030020|00010020.{8})$/

/** The port that sent this DHCP client identifier. Firmware and systems wrap the GUID each in their own way. */
export function infinibandClient(id: Buffer): Mac {
  const guid = id.subarray(-GUID_BYTES)
  const isAddress = id[0] === HARDWARE_TYPE && [GUID_BYTES, ADDRESS_BYTES].includes(id.length - 1)
  // All ports of a machine may send one DUID, and then only the IAID tells them apart.
  const iaid = BEFORE_GUID.exec(id.toString('hex', 0, id.length - guid.length))?.[1]
  const isOwn = iaid === '00000000' || iaid === guid.toString('hex', 4)
  return isAddress || isOwn ? guidMac(guid) : derivedMac(id)
}
