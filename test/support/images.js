// Small disk images, made by sfdisk and mtools.
import { execFileSync } from 'node:child_process'
import { createCipheriv } from 'node:crypto'
import { closeSync, openSync, truncateSync, writeFileSync, writeSync } from 'node:fs'
import { join } from 'node:path'
import { makeSite, ROOT } from './site.js'

process.env.PATH += ':/usr/sbin:/sbin'

export const MIB = 2 ** 20

/** Test options that skip unless these commands are installed. In CI, nothing is skipped. */
export function withTools(...tools) {
  const lacking = tools.filter((tool) => !execFileSync('sh', ['-c', `command -v ${tool} || true`]).length)
  return { skip: !process.env.CI && lacking.length > 0 && `needs ${lacking.join(', ')}` }
}

/** The same bytes for the same seed, which do not compress. */
export const noise = (length, seed = 1) =>
  createCipheriv('aes-128-ctr', Buffer.alloc(16, seed), Buffer.alloc(16)).update(Buffer.alloc(length))

export function writeAt(path, position, bytes) {
  const fd = openSync(path, 'r+')
  writeSync(fd, bytes, 0, bytes.length, position)
  closeSync(fd)
}

/** 24 MiB: a system partition at 1 MiB, and a root at 4 MiB with data and gaps. */
export function smallImage(t, { table = 'gpt', bios = true, loader = 'BOOTX64.EFI', seed = 1 } = {}) {
  const path = join(makeSite(t), 'small.raw')
  writeFileSync(path, '')
  truncateSync(path, 24 * MIB)
  execFileSync('sfdisk', ['-q', path], { input: `label: ${table}\n1MiB,3MiB,U\n4MiB,18MiB,L\n` })
  execFileSync('mformat', ['-i', `${path}@@1M`, '-T', '6144', '::'])
  execFileSync('mcopy', ['-i', `${path}@@1M`, '-', `::${loader}`], { input: 'loader' })
  if (bios) writeAt(path, 0, Buffer.from('boot code'))
  writeAt(path, 4 * MIB, noise(1.5 * MIB, seed))
  writeAt(path, 9 * MIB - 7, Buffer.alloc(MIB, 'text that compresses well '))
  writeAt(path, 15 * MIB + 12_345, Buffer.from('alone'))
  return path
}

/** The path of a real cloud image. Building it takes minutes the first time, and needs root. */
export const cloudImage = () =>
  execFileSync(join(ROOT, 'test/support/build-cloud-image'), {
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'inherit'],
  }).trim()
