// What lab tests import: the machines, and the check that this host can run them.
import { spawnSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import tap from 'tap'
import { OVMF } from './node.js'

export * from './node.js'

tap.setTimeout(600_000)

export const FIRMWARE = ['qemu-system-x86_64', OVMF.code, '/usr/lib/ipxe/undionly.kpxe']

/** Test options that skip unless we are root and have these commands and files. In CI, a lack is a failure. */
export function needs(...things) {
  const has = (thing) =>
    thing.startsWith('/') ? existsSync(thing) : spawnSync('sh', ['-c', `command -v ${thing}`]).status === 0
  const lacking = ['ip', ...things].filter((thing) => !has(thing))
  if (process.getuid() !== 0 || spawnSync('unshare', ['--net', 'true']).status !== 0) lacking.unshift('root')
  if (lacking.length === 0) return { timeout: 400_000 }
  const skip = `lab test: needs ${lacking.join(', ')}; run "sudo .ci/install-tools", then "sudo npm test"`
  if (process.env.CI) tap.fail(skip)
  return { skip }
}
