// The half of `zygote try` that runs in the private network namespace.
import { spawn } from 'node:child_process'
import { existsSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Appliance } from './appliance.js'
import { messageOf } from '../base/errors.js'
import { createLogger } from '../base/log.js'
import { sitePaths } from '../site/paths.js'
import type { Site } from '../site/site.js'
import { addTap, bringUp } from '../net/interfaces.js'
import { exitOf } from '../diagnose/try/launch.js'
import { QEMU, qemuArguments, TAP, TRY_MAC, type TryRun } from '../diagnose/try/qemu.js'

const ADDRESS = '192.0.2.1/24'

/** The site's cells, hosts and rules, without what ties it to its real network. */
function isolated(site: Site): Site {
  const { http, boot } = site.settings
  return {
    ...site,
    networks: [],
    settings: {
      ...site.settings,
      store: undefined,
      http: { port: http.port, listen: [] },
      boot: { ...boot, unknown: 'menu', secure_boot: false },
    },
  }
}

async function run(tryRun: TryRun, work: string): Promise<number> {
  delete process.env.BOOT_SERVER
  delete process.env.ZYGOTE_STORE
  await bringUp('lo')
  await addTap(TAP)
  const loaders = join(sitePaths(tryRun).state, 'loaders')
  if (existsSync(loaders)) symlinkSync(loaders, join(work, 'loaders'))

  // The console has the terminal, so the log is shown afterwards.
  const lines: string[] = []
  const log = createLogger({
    stream: { isTTY: true, write: (line) => lines.push(line) },
    colour: process.stderr.isTTY,
  })
  const appliance = await Appliance.start(
    { dir: tryRun.dir, state: work, interface: TAP, address: ADDRESS, mode: 'full', log },
    isolated,
  )
  try {
    const { cell, params } = tryRun
    if (cell !== undefined) await appliance.core.queues.add([{ machine: TRY_MAC, cell, params }])
    lines.length = 0
    process.stderr.write(
      `Booting ${cell ?? 'the menu'} on ${tryRun.uefi ? 'UEFI' : 'BIOS'}. Ctrl-A then X quits.\n`,
    )
    const status = await exitOf(spawn(QEMU, qemuArguments(tryRun, work), { stdio: 'inherit' }))
    // Firmware turns line wrapping off and leaves it so.
    process.stderr.write(
      `${process.stderr.isTTY ? '\x1b[?7h\x1b[0m' : ''}\nWhat Zygote saw:\n${lines.join('')}`,
    )
    const [front] = await appliance.core.queues.list(TRY_MAC)
    return front?.state === 'failed' ? 1 : status
  } finally {
    await appliance.close(0)
  }
}

const work = mkdtempSync(join(tmpdir(), 'zygote-try-'))
try {
  process.exitCode = await run(JSON.parse(process.argv[2] ?? '') as TryRun, work)
} catch (error) {
  process.stderr.write(`zygote: ${messageOf(error)}\n`)
  process.exitCode = 1
} finally {
  rmSync(work, { recursive: true, force: true })
}
