// ISOs made by xorriso and genisoimage, from trees of each family's shape.
import { execFileSync } from 'node:child_process'
import { mkdirSync, utimesSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { withTools } from './images.js'
import { makeSite } from './site.js'

export const ISO_TOOLS = withTools('xorriso', 'genisoimage')

/** Dates a file in the past, so that the server does not wait to see whether it is still being copied. */
export function settle(path, seconds = 1_700_000_000) {
  utimesSync(path, seconds, seconds)
  return path
}

/** `files` is a folder, or contents by name. Only genisoimage writes UDF. */
export function makeIso(t, files, { path = join(makeSite(t), 'x.iso'), options = ['-R', '-J'] } = {}) {
  const tree = typeof files === 'string' ? files : makeSite(t, files)
  const [command, ...first] = options.includes('-udf') ? ['genisoimage'] : ['xorriso', '-as', 'mkisofs']
  mkdirSync(dirname(path), { recursive: true })
  execFileSync(command, [...first, '-no-pad', ...options, '-o', path, tree], { stdio: 'pipe' })
  return settle(path)
}

/** The header of an x86-64 Linux kernel. */
export function kernel(release = '6.1.0-1-amd64') {
  const head = Buffer.alloc(4096)
  head.write('HdrS', 0x202)
  head.writeUInt16LE(0x20f, 0x206)
  head.writeUInt16LE(0x200, 0x20e)
  head.writeUInt16LE(1, 0x236)
  head.write(`${release} (builder)`, 0x400)
  return head
}

export const ARM_KERNEL = Buffer.from(`${'\0'.repeat(56)}ARMd`)

/** Each file holds its own name, but for the first, which is a kernel. */
export function shape(names, more = {}) {
  const entries = names.split(' ').map((name, at) => [name, at === 0 ? kernel() : name])
  return { ...Object.fromEntries(entries), ...more }
}

export const LIVE = shape('live/vmlinuz-6.1 live/initrd.img-6.1 live/filesystem.squashfs')

/** A seeded stream of whole numbers below `limit`. */
export function randomOf(seed) {
  let state = seed
  return (limit) => Math.floor(((state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32) * limit)
}
