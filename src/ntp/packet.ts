// A server's side of RFC 5905, without extensions or authentication.

const PACKET_BYTES = 48
const MODE = { client: 3, server: 4 } as const
const LEAP_UNKNOWN = 3
const SECONDS_FROM_1900 = 2_208_988_800
/** About a millisecond, as a power of two. */
const PRECISION = -10

/** The kernel does not know its stratum, and this is on the poor side of usual. */
const SYNCHRONISED_STRATUM = 5
/** By custom, that of a clock which nothing corrects. Clients prefer any real server, and use this if there is none. */
const LOCAL_STRATUM = 10
const LOCAL_ERROR_SECONDS = 1

/** A clock that says less than this has lost its time. */
const EARLIEST = Date.UTC(2026, 0)

export interface HostTime {
  readonly now: number
  /** The most by which it may be wrong, in seconds. Undefined if nothing keeps it synchronised. */
  readonly error: number | undefined
}

/** Undefined for anything but a client's request, so that no query can be amplified and no two servers echo. */
export function ntpReply(request: Buffer, { now, error }: HostTime): Buffer | undefined {
  if (request.length < PACKET_BYTES) return undefined
  const [version, mode] = [(request.readUInt8(0) >> 3) & 7, request.readUInt8(0) & 7]
  if (mode !== MODE.client || version < 1 || version > 4) return undefined

  const isLost = now < EARLIEST
  const reply = Buffer.alloc(PACKET_BYTES)
  reply.writeUInt8(((isLost ? LEAP_UNKNOWN : 0) << 6) | (version << 3) | MODE.server, 0)
  reply.writeUInt8(isLost ? 0 : error === undefined ? LOCAL_STRATUM : SYNCHRONISED_STRATUM, 1)
  request.copy(reply, 2, 2, 3)
  reply.writeInt8(PRECISION, 3)
  reply.writeUInt32BE(Math.ceil(Math.min(error ?? LOCAL_ERROR_SECONDS, 16) * 2 ** 16), 8)
  reply.write(isLost ? 'INIT' : error === undefined ? 'LOCL' : 'KERN', 12, 'latin1')
  request.copy(reply, 24, 40, 48)
  // The times of reference, of receipt and of sending.
  for (const at of [16, 32, 40]) {
    reply.writeUInt32BE((Math.floor(now / 1000) + SECONDS_FROM_1900) >>> 0, at)
    reply.writeUInt32BE((((now % 1000) / 1000) * 2 ** 32) >>> 0, at + 4)
  }
  return reply
}
