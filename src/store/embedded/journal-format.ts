import { createReadStream } from 'node:fs'
import zlib from 'node:zlib'
import CRC32 from 'crc-32'
import { ZygoteError } from '../../base/errors.js'
import type { Key } from '../table.js'

// The file is a header, a snapshot, a marker, then one line for each group of commits.
// Each line is its CRC-32 in hex, a space, and JSON.

export const FORMAT = 1

/** A row to put, or, without one, a key to delete. */
export type Change = readonly [table: string, key: Key, row?: unknown]

const NEWLINE = 0x0a
const CRC_WIDTH = 9

/** Node.js has its own from 20.15. */
const crc32 = (zlib as Partial<typeof zlib>).crc32 ?? ((bytes: Buffer): number => CRC32.buf(bytes) >>> 0)

function checksum(json: Buffer): string {
  return `${crc32(json).toString(16).padStart(8, '0')} `
}

export function encodeLine(value: unknown): Buffer {
  const json = JSON.stringify(value)
  const line = Buffer.allocUnsafe(CRC_WIDTH + Buffer.byteLength(json) + 1)
  line[CRC_WIDTH + line.write(json, CRC_WIDTH)] = NEWLINE
  line.write(checksum(line.subarray(CRC_WIDTH, -1)), 'latin1')
  return line
}

export function headerLine(): Buffer {
  return encodeLine({ zygote: 'state', format: FORMAT })
}

export function snapshotEndLine(): Buffer {
  return encodeLine({ snapshot: 'end' })
}

function decodeLine(line: Buffer): unknown {
  const json = line.subarray(CRC_WIDTH, -1)
  const intact = line.at(-1) === NEWLINE && line.toString('latin1', 0, CRC_WIDTH) === checksum(json)
  return intact && json.length > 0 ? JSON.parse(json.toString()) : undefined
}

async function* lines(path: string): AsyncGenerator<Buffer[]> {
  let partial: Buffer[] = []
  for await (const chunk of createReadStream(path, { highWaterMark: 1 << 20 }) as AsyncIterable<Buffer>) {
    const complete: Buffer[] = []
    let start = 0
    for (let end; (end = chunk.indexOf(NEWLINE, start)) >= 0; start = end + 1) {
      complete.push(Buffer.concat([...partial, chunk.subarray(start, end + 1)]))
      partial = []
    }
    if (start < chunk.length) partial.push(chunk.subarray(start))
    yield complete
  }
  if (partial.length > 0) yield [Buffer.concat(partial)]
}

/** `fault` is a clause that follows the name of the file. */
export class UnreadableState extends ZygoteError {
  constructor(
    path: string,
    readonly fault: string,
    remedy: string,
  ) {
    super(`${path} ${fault}. The file is untouched: ${remedy}.`)
  }
}

export interface Replayed {
  readonly snapshotBytes: number
  /** Where the last intact line ends. */
  readonly intactBytes: number
  /** A last line that was being written when the power went. It was never acknowledged. */
  readonly torn: Buffer | undefined
}

/** Feeds every change in the file to `apply`. Refuses damage anywhere but in the last commit. */
export async function replay(path: string, apply: (change: Change) => void): Promise<Replayed> {
  let snapshotBytes = 0
  let intactBytes = 0
  let number = 0
  let torn: Buffer | undefined
  for await (const batch of lines(path)) {
    for (const line of batch) {
      if (torn) throw damaged(path, number)
      if (++number === 1) checkFormat(path, line)
      const value = decodeLine(line)
      if (value === undefined) {
        torn = line
        continue
      }
      intactBytes += line.length
      if (Array.isArray(value)) (value as Change[]).forEach(apply)
      else if (number > 1) snapshotBytes = intactBytes
    }
  }
  // A snapshot is complete before it gets the file's name, so a crash cannot cut one short.
  if (snapshotBytes === 0) throw damaged(path, Math.max(number, 1))
  return { snapshotBytes, intactBytes, torn }
}

/** Read without the checksum, which a later format may do differently. */
function checkFormat(path: string, header: Buffer): void {
  const format = Number(/"format":\s*(\d+)/.exec(header.toString('latin1', 0, 256))?.[1])
  if (!format) throw damaged(path, 1)
  if (format <= FORMAT) return
  const fault = `is in state format ${format}, from a newer Zygote; this one reads up to ${FORMAT}`
  throw new UnreadableState(path, fault, 'upgrade Zygote')
}

function damaged(path: string, line: number): UnreadableState {
  const remedy = 'move it aside to start empty, then `zygote restore` a backup if you have one'
  return new UnreadableState(path, `is damaged at line ${line}`, remedy)
}
