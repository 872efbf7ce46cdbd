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
import { QEMU, qemuArguments, TAP, TRIAL_MAC, type Trial } from '../diagnose/try/qemu.js'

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

async function run(trial: Trial, work: string): Promise<number> {
  delete process.env.BOOT_SERVER
  delete process.env.ZYGOTE_STORE
  await bringUp('lo')
  await addTap(TAP)
  const loaders = join(sitePaths(trial).state, 'loaders')
  if (existsSync(loaders)) symlinkSync(loaders, join(work, 'loaders'))

  // The console has the terminal, so the story is told afterwards.
  const story: string[] = []
  const log = createLogger({
    stream: { isTTY: true, write: (line) => story.push(line) },
    colour: process.stderr.isTTY,
  })
  const appliance = await Appliance.start(
    { dir: trial.dir, state: work, interface: TAP, address: ADDRESS, mode: 'full', log },
    isolated,
  )
  try {
    const { cell, params } = trial
    if (cell !== undefined) await appliance.core.queues.add([{ machine: TRIAL_MAC, cell, params }])
    story.length = 0
    process.stderr.write(
      `Booting ${cell ?? 'the menu'} on ${trial.uefi ? 'UEFI' : 'BIOS'}. Ctrl-A then X quits.\n`,
    )
    const status = await exitOf(spawn(QEMU, qemuArguments(trial, work), { stdio: 'inherit' }))
    // Firmware turns line wrapping off and leaves it so.
    process.stderr.write(
      `${process.stderr.isTTY ? '\x1b[?7h\x1b[0m' : ''}\nWhat Zygote saw:\n${story.join('')}`,
    )
    const [front] = await appliance.core.queues.list(TRIAL_MAC)
    return front?.state === 'failed' ? 1 : status
  } finally {
    await appliance.close(0)
  }
}

const work = mkdtempSync(join(tmpdir(), 'zygote-try-'))
try {
  process.exitCode = await run(JSON.parse(process.argv[2] ?? '') as Trial, work)
} catch (error) {
  process.stderr.write(`zygote: ${messageOf(error)}\n`)
  process.exitCode = 1
} finally {
  rmSync(work, { recursive: true, force: true })
}
