import { SECOND } from '../base/time.js'

/** How one transfer runs. */
export interface Negotiated {
  readonly blockSize: number
  readonly windowSize: number
  /** Undefined if the client left it to us. */
  readonly timeoutMs: number | undefined
  /** For the OACK. Empty means that there is none. */
  readonly accepted: ReadonlyMap<string, number>
}

/** IP, UDP and TFTP headers. Boot ROMs cannot reassemble fragments. */
export const BLOCK_OVERHEAD = 32

const LARGEST_WINDOW = 64
/** A larger burst overflows the client's socket, and is sent again and again. */
const LARGEST_BURST = 128 * 1024

/** Answers only what was asked (RFC 2347), and ignores a value that is out of range. */
export function negotiate(
  asked: ReadonlyMap<string, string>,
  size: number | undefined,
  largestBlock: number,
): Negotiated {
  const number = (name: string, least: number, most: number): number | undefined => {
    const value = /^\d+$/.test(asked.get(name) ?? '') ? Number(asked.get(name)) : NaN
    return value >= least && value <= most ? value : undefined
  }
  const accepted = new Map<string, number>()
  const accept = (name: string, value: number | undefined, most: number = Infinity): number | undefined => {
    if (value !== undefined) accepted.set(name, Math.min(value, most))
    return accepted.get(name)
  }
  const blockSize = accept('blksize', number('blksize', 8, Infinity), Math.min(largestBlock, 65464)) ?? 512
  // Some clients take a tsize of 0 for an error.
  accept('tsize', asked.has('tsize') && size ? size : undefined)
  const timeout = accept('timeout', number('timeout', 1, 255))
  const widest = Math.min(LARGEST_WINDOW, Math.floor(LARGEST_BURST / blockSize))
  const windowSize = accept('windowsize', number('windowsize', 1, 65535), widest) ?? 1
  return { blockSize, windowSize, timeoutMs: timeout === undefined ? undefined : timeout * SECOND, accepted }
}
