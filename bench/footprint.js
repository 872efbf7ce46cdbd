// Memory, start-up, and whether cost grows with what is stored.
import { readFileSync, statSync, truncateSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import { BIN, makeSite, start, writeFiles } from '../test/support/site.js'
import { download } from './asset.js'
import { CLIENTS, perfdhcp } from './dhcp.js'
import { median, pair, RUNS, scoped, seconds, SERVER, show, succeed, verdict, zygote } from './measure.js'

const GENTLE_RATE = 2500
const macs = (block) => ['-b', `mac=00:0c:${block}:00:00:00`]

/** The server's processor time for some work, in microseconds. */
async function cpuOf(server, work) {
  const used = () =>
    readFileSync(`/proc/${server.child.pid}/stat`, 'utf8')
      .split(' ')
      .slice(13, 15)
      .reduce((sum, ticks) => sum + ticks * 10_000, 0)
  const before = used()
  await work()
  return used() - before
}

/** Adds `count` jobs, each for a machine of its own, by one request each. */
function enqueue(scope, client, prefix, count) {
  const urls = Array.from(
    { length: count },
    (_, n) => `url = "http://${SERVER}:7000/queue/${prefix}${n}/hello"\n`,
  ).join('')
  const args = [
    '-fsS',
    '--noproxy',
    '*',
    '--parallel',
    '-X',
    'POST',
    '-H',
    'Authorization: Bearer bench',
    '-K',
    join(makeSite(scope, { urls }), 'urls'),
  ]
  return succeed(client.run('curl', args))
}

async function once(scope) {
  const { server: node, client } = pair(scope)
  const dir = makeSite(scope, { 'assets/image': '' })
  await succeed(start(scope, process.execPath, [BIN, 'init', dir]).done)
  truncateSync(join(dir, 'assets/image'), 4_000_000_000)
  const figures = {}
  let server
  const restart = () => seconds(async () => (server = await zygote(scope, node, dir)))

  figures.startEmpty = await restart()
  await delay(3000)
  figures.idle = server.megabytes()
  await download(client)
  figures.imageGrowth = server.megabytes('VmHWM') - figures.idle
  figures.command = await seconds(() => succeed(node.zygote('queue', 'list')))

  const leaseCost = async (block) =>
    (await cpuOf(server, () => perfdhcp(client, GENTLE_RATE, 5000, macs(block)))) / 5000
  await perfdhcp(client, GENTLE_RATE, 5000, macs('01'))
  const early = await leaseCost('02')
  await perfdhcp(client, 2 * GENTLE_RATE, CLIENTS - 10_000, macs('03'))
  figures.loaded = server.megabytes('VmHWM')
  // The same machines come again, so the file is compacted during this. The image is downloaded over and over.
  const file = join(dir, 'state/store.journal')
  const [inodes, busy] = [new Set(), { on: true }]
  const watch = setInterval(() => inodes.add(statSync(file).birthtimeMs), 50)
  const downloads = (async () => {
    for (let left = 20; busy.on && left > 0; left--) await download(client)
  })()
  const filling = await perfdhcp(client, GENTLE_RATE, CLIENTS - 10_000, macs('03'))
  busy.on = false
  clearInterval(watch)
  await downloads
  Object.assign(figures, {
    longestMs: filling.longestMs,
    compactions: inodes.size - 1,
  })
  await server.stop()
  figures.startLoaded = await restart()
  figures.reloaded = server.megabytes('VmHWM')
  await perfdhcp(client, GENTLE_RATE, 5000, macs('01'))
  figures.leaseGrowth = (await leaseCost('04')) / early

  await enqueue(scope, client, 'A', 5000)
  const first = await cpuOf(server, () => enqueue(scope, client, 'B', 2000))
  writeFiles(dir, {
    'jobs.csv': `machine,cell\n${Array.from({ length: 43_000 }, (_, n) => `C${n},hello\n`).join('')}`,
  })
  await succeed(node.zygote('queue', 'import', join(dir, 'jobs.csv')))
  figures.queueGrowth = (await cpuOf(server, () => enqueue(scope, client, 'D', 2000))) / first
  return figures
}

/** V8 gives back what the start has used only after some twenty quiet seconds. */
async function settled(scope) {
  const dir = makeSite(scope)
  await succeed(start(scope, process.execPath, [BIN, 'init', dir]).done)
  const server = await zygote(scope, pair(scope).server, dir)
  await delay(30_000)
  return server.megabytes()
}

export default async function () {
  const runs = []
  for (let run = 0; run < RUNS; run++) runs.push(await scoped(once))
  const of = (name) => median(runs.map((figures) => figures[name]))
  console.log('\nFootprint, with the starter site')
  verdict('memory when idle, 3 s after the start', of('idle'), { most: 120, unit: ' MB' })
  verdict('the same after 30 s', await scoped(settled), { most: 120, unit: ' MB' })
  verdict('growth at most while serving a 4 GB image', of('imageGrowth'), { unit: ' MB' })
  verdict('memory at most while reaching 50,000 leases', of('loaded'), { most: 300, unit: ' MB' })
  verdict('memory at most while starting with them', of('reloaded'), { most: 300, unit: ' MB' })
  verdict('start-up, empty', of('startEmpty'), { most: 1, unit: ' s' })
  verdict('start-up, 50,000 leases', of('startLoaded'), { most: 3, unit: ' s' })
  verdict('zygote queue list', of('command'), { most: 0.3, unit: ' s' })
  verdict('processor time of a lease at 50,000, over that at 5,000', of('leaseGrowth'))
  verdict('the same for a job', of('queueGrowth'))
  verdict(
    `slowest DHCP answer through 4 GB downloads and compaction (${show(of('compactions'))} seen)`,
    of('longestMs'),
    { unit: ' ms' },
  )
}
