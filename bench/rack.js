// A rack takes one cloud image at once, and DHCP goes on meanwhile, as it does through a reload and a conversion.
import { execFileSync } from 'node:child_process'
import { readFileSync, renameSync, rmSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { asCsv, manyHosts } from '../test/support/hosts.js'
import { cloudImage } from '../test/support/images.js'
import { makeSite, until, writeFiles } from '../test/support/site.js'
import {
  compare,
  median,
  pair,
  percentile,
  scoped,
  seconds,
  SERVER,
  succeed,
  verdict,
  zygote,
} from './measure.js'
import { bare, nginx, publicFolder } from './peers.js'

const WORKERS = 40
const CURL = `curl -fsS --noproxy '*' http://${SERVER}:7000`
const DHCP_CLIENT = fileURLToPath(new URL('dhcp-client.js', import.meta.url))

/** Each worker must print `md5`. They stand for other machines' processors, so they yield to the server. */
async function takeAll(client, command, md5) {
  const script = `for n in $(seq ${WORKERS}); do ${command} | md5sum & done; wait`
  const sums = (await succeed(client.run('nice', ['-n19', 'sh', '-c', script]))).match(/^\w+/gm)
  if (sums.filter((sum) => sum === md5).length !== WORKERS) throw new Error('A copy differs.')
}

/** The 99th percentile of DHCP's answers while `work` runs. */
async function dhcpDuring(client, work) {
  client.ip('route replace default dev eth0')
  const probe = client.start(process.execPath, [DHCP_CLIENT, SERVER])
  await probe.waitFor(/ready/)
  await work()
  probe.child.stdin.end()
  return percentile(JSON.parse(await succeed(probe.done)), 0.99)
}

/** Resolves once the image is converted. */
async function manifestOf(client) {
  for (;;) {
    const text = await succeed(client.run('sh', ['-c', `${CURL}/images/cloud`]))
    if (/^end$/m.test(text)) return Object.fromEntries(text.split('\n').map((line) => line.split(' ')))
  }
}

export default function () {
  return scoped(async (scope) => {
    const plain = publicFolder(scope)
    execFileSync('qemu-img', ['convert', cloudImage(), join(plain, 'raw')])
    const [whole] = execFileSync('md5sum', [join(plain, 'raw')], { encoding: 'utf8' }).split(' ')
    const raw = (serve) => async (scope) => {
      const { server, client } = pair(scope)
      await serve(scope, server, plain)
      return seconds(() => takeAll(client, `${CURL}/raw`, whole))
    }
    const seen = { conversion: [], imaging: [], reload: [], growth: [] }
    const times = await compare(`${WORKERS} workers take a 2 GB image`, 's', {
      'nginx, the raw image': raw(nginx),
      'bare Node.js, the raw image': raw(bare('http')),
      async Zygote(scope) {
        const { server: node, client } = pair(scope)
        const dir = makeSite(scope, { 'media/cloud.qcow2': '', 'config/cells.yml': '' })
        rmSync(join(dir, 'media/cloud.qcow2'))
        symlinkSync(cloudImage(), join(dir, 'media/cloud.qcow2'))
        const server = await zygote(scope, node, dir)
        let [manifest, time] = []
        seen.conversion.push(await dhcpDuring(client, async () => (manifest = await manifestOf(client))))
        const take = () => takeAll(client, `${CURL}/images/cloud/${manifest.id} | zstd -dc`, manifest.md5)
        const before = server.megabytes()
        let most = before
        const watch = setInterval(() => (most = Math.max(most, server.megabytes())), 100)
        seen.imaging.push(await dhcpDuring(client, async () => (time = await seconds(take))))
        clearInterval(watch)
        seen.growth.push(most - before)

        writeFiles(dir, { edited: asCsv(manyHosts(50_000)) })
        const reload = async () => {
          renameSync(join(dir, 'edited'), join(dir, 'config/hosts.csv'))
          await until('the reload', () => readFileSync(join(dir, 'log')).includes('Reloaded'))
        }
        seen.reload.push(await dhcpDuring(client, reload))
        return time
      },
    })
    verdict('times as fast as nginx', times['nginx, the raw image'] / times.Zygote, { least: 2 })
    verdict("growth of Zygote's memory meanwhile, with its new leases", median(seen.growth), { unit: ' MB' })
    for (const during of ['imaging', 'reload', 'conversion'])
      verdict(`DHCP p99 during the ${during}`, median(seen[during]), { most: 50, unit: ' ms' })
  })
}
