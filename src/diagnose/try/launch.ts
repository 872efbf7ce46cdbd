import { spawn, spawnSync, type ChildProcess } from 'node:child_process'
import { once } from 'node:events'
import { fileURLToPath } from 'node:url'
import { ZygoteError } from '../../base/errors.js'
import { Loaders } from '../../boot/loaders.js'
import { installSet } from '../../download/loader-install.js'
import { missingFilesSentence } from '../../site/needed-files.js'
import { loadSite } from '../../site/site.js'
import { findOvmf, QEMU, type TryRun } from './qemu.js'

/** Checks what the boot needs, then runs it in a network namespace of its own. Returns its exit status. */
export async function launchTry(tryRun: TryRun): Promise<number> {
  const site = loadSite(tryRun)
  const { cell } = tryRun
  if (cell !== undefined && !site.catalogue.choices.has(cell))
    throw new ZygoteError(site.catalogue.unknownWithList(cell))
  const missing = missingFilesSentence(site, site.catalogue.entry(cell))
  if (missing !== undefined) throw new ZygoteError(missing)
  if (spawnSync(QEMU, ['--version']).error)
    throw new ZygoteError(`\`zygote try\` needs ${QEMU}, so install the package qemu-system-x86.`)
  const unshare = process.getuid?.() === 0 ? ['--net'] : ['--map-root-user', '--net']
  if (spawnSync('unshare', [...unshare, 'true']).status !== 0) {
    throw new ZygoteError(
      'This system does not let this user create a network namespace, so run `zygote try` on Linux with sudo.',
    )
  }
  if (tryRun.uefi) {
    findOvmf()
    // Now, while there is still a network to download from.
    const loaders = new Loaders(() => site, Date.now)
    if (loaders.choose('efi-x86_64').kind === 'missing')
      await installSet(loaders.installFolder, 'ipxe', {}, () => undefined)
  }
  const inside = fileURLToPath(new URL('../../app/try.js', import.meta.url))
  return exitOf(
    spawn('unshare', [...unshare, process.execPath, inside, JSON.stringify(tryRun)], { stdio: 'inherit' }),
  )
}

/** Waits for a child, passing on the signals that would otherwise leave it behind. */
export async function exitOf(child: ChildProcess): Promise<number> {
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const)
    process.on(signal, () => child.kill('SIGTERM'))
  const [status] = (await once(child, 'exit')) as [number | null]
  // With no status, a signal ended it. That is a failure unless we sent it.
  return status ?? (child.killed ? 0 : 1)
}
