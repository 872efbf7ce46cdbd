// A thousand simulated machines powered on at once, each with a job of its own.
import { fileURLToPath } from 'node:url'
import { writeFiles } from '../test/support/site.js'
import { compare, pair, percentile, SERVER, succeed, verdict, zygote } from './measure.js'
import { bare } from './peers.js'

const MACHINES = 1000
const JOBS = `machine,cell,n\n${Array.from({ length: MACHINES }, (_, n) => `SN${n},c,${n}\n`).join('')}`
const CLIENT = fileURLToPath(new URL('storm-client.js', import.meta.url))

export default async function () {
  let [failed, wrong] = [0, 0]
  const storm = (spreadMs) => async (scope) => {
    const { server, client } = pair(scope)
    const { dir } = await zygote(scope, server, {
      'cells/c/boot.njk': 'job {{ params.n }} for {{ params.sku }}',
    })
    writeFiles(dir, { 'jobs.csv': JOBS })
    await succeed(server.zygote('queue', 'import', `${dir}/jobs.csv`))
    client.ip('route add default dev eth0')
    const seen = JSON.parse(
      await succeed(client.run(process.execPath, [CLIENT, SERVER, MACHINES, spreadMs].map(String))),
    )
    if (seen.failures.length > 0) console.log(`  failures: ${[...new Set(seen.failures)].join('; ')}`)
    failed += seen.failures.length
    wrong += seen.wrong
    return percentile(seen.delays, 0.99)
  }
  const bareStorm = async (scope) => {
    const { server, client } = pair(scope)
    await bare('dhcp')(scope, server)
    for (const node of [server, client]) node.ip('route add default dev eth0')
    const printed = await succeed(
      client.run(process.execPath, [CLIENT, SERVER, String(MACHINES), '0', 'dhcp']),
    )
    return percentile(JSON.parse(printed).delays, 0.99)
  }
  const p99 = await compare('1,000 machines, DHCP to cell: p99 of a DHCP answer', 'ms', {
    'at the same instant': storm(0),
    'within one second': storm(1000),
    'bare Node.js, at the same instant': bareStorm,
  })
  verdict('machines that failed, in all runs', failed, { most: 0 })
  verdict("machines that got another's job", wrong, { most: 0 })
  for (const [name, ms] of Object.entries(p99).slice(0, 2))
    verdict(`DHCP p99, ${name}`, ms, { most: 50, unit: ' ms' })
}
