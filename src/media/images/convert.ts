import { createHash } from 'node:crypto'
import { closeSync, fdatasyncSync, openSync, rmSync, writeFileSync } from 'node:fs'
import { compress, init } from '@bokuweb/zstd-wasm'
import type { OnProgress } from '../../download/download.js'
import { isZero, MIB, rawDisk, type Disk } from './disk.js'
import { readLayout } from './layout.js'
import type { Manifest } from './manifest.js'
import { isQcow2, qcow2Disk } from './qcow2.js'
import { compressionOf, unpack } from './unpack.js'

const LEVEL = 3

/** Writes the form that machines are sent to `output`. It blocks, so it is for worker threads. */
export async function convert(source: string, output: string, onProgress: OnProgress): Promise<Manifest> {
  await init()
  const opened: number[] = []
  const open = (path: string, flags: string): number => {
    const fd = openSync(path, flags)
    opened.push(fd)
    return fd
  }
  try {
    let fd = open(source, 'r')
    const compression = compressionOf(rawDisk(fd))
    if (compression) {
      const unpacked = open(`${output}.unpacked`, 'w+')
      // With no name, it goes however the conversion ends.
      rmSync(`${output}.unpacked`)
      await unpack(compression, fd, unpacked)
      fd = unpacked
    }
    const file = rawDisk(fd)
    const disk = isQcow2(file) ? qcow2Disk(file) : file
    return { ...readLayout(disk), ...pack(disk, open(output, 'w'), onProgress) }
  } finally {
    for (const fd of opened) closeSync(fd)
  }
}

function pack(
  disk: Disk,
  output: number,
  onProgress: OnProgress,
): Pick<Manifest, 'extents' | 'md5' | 'packed'> {
  const extents: [number, number][] = []
  const hash = createHash('md5')
  let packed = 0
  for (let position = 0; position < disk.size; position += MIB) {
    if (position % (32 * MIB) === 0) onProgress(position, disk.size)
    const bytes = disk.read(position, Math.min(MIB, disk.size - position))
    if (isZero(bytes)) continue
    const last = extents.at(-1)
    if (last && last[0] + last[1] === position) last[1] += bytes.length
    else extents.push([position, bytes.length])
    hash.update(bytes)
    const frame = compress(bytes, LEVEL)
    writeFileSync(output, frame)
    packed += frame.length
  }
  fdatasyncSync(output)
  return { extents, md5: hash.digest('hex'), packed }
}
