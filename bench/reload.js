// How long the event loop is held while a site of many hosts is edited. It uses loopback alone.
import { renameSync } from 'node:fs'
import { join } from 'node:path'
import { monitorEventLoopDelay } from 'node:perf_hooks'
import { setTimeout as delay } from 'node:timers/promises'
import { asCsv, asYaml, manyHosts } from '../test/support/hosts.js'
import { makeSite, serve, until } from '../test/support/site.js'
import { workbook } from '../test/support/workbook.js'
import { median, RUNS, scoped, seconds, verdict } from './measure.js'

const FILES = {
  'hosts.csv': asCsv,
  'hosts.xlsx': (hosts) => workbook({ hosts: [['name', 'mac', 'serial', 'ip'], ...hosts] }),
  'zygote.yml': asYaml,
}

async function once(scope, name, content) {
  const { dir, log } = await serve(scope, makeSite(scope, { edited: content, 'config/cells.yml': '' }))
  const held = monitorEventLoopDelay({ resolution: 1 })
  await delay(1000)
  held.enable()
  renameSync(join(dir, 'edited'), join(dir, 'config', name))
  const took = await seconds(() => until('the reload', () => log.has(/Reloaded/)))
  held.disable()
  return { took, heldMs: held.max / 1e6 }
}

export default async function () {
  console.log('\nReloading 50,000 hosts')
  for (const [name, write] of Object.entries(FILES)) {
    const content = Buffer.from(write(manyHosts(50_000)))
    const runs = []
    for (let run = 0; run < RUNS; run++) runs.push(await scoped((scope) => once(scope, name, content)))
    verdict(`${name}: longest wait`, median(runs.map(({ heldMs }) => heldMs)), { most: 25, unit: ' ms' })
    verdict(`${name}: in force after`, median(runs.map(({ took }) => took)), { unit: ' s' })
  }
}
