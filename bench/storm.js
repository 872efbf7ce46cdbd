// A thousand simulated machines powered on at once, each with a job of its own.
import { fileURLToPath } from 'node:url'
import { writeFiles } from '../test/support/site.js'
import { compare, pair, percentile, SERVER, succeed, verdict, zygote } from './measure.js'

const MACHINES = 1000

export default async function () {
  let [failed, wrong] = [0, 0]
  const { Zygote: p99 } = await compare('1,000 machines at once, DHCP to cell: p99 of a DHCP answer', 'ms', {
    async Zygote(scope) {
      const { server, client } = pair(scope)
      const { dir } = await zygote(scope, server, {
        'cells/c/boot.njk': 'job {{ params.n }} for {{ params.sku }}',
      })
      writeFiles(dir, {
        'jobs.csv': `machine,cell,n\n${Array.from({ length: MACHINES }, (_, n) => `SN${n},c,${n}\n`).join('')}`,
      })
      await succeed(server.zygote('queue', 'import', `${dir}/jobs.csv`))
      client.ip('route add default dev eth0')
      const script = fileURLToPath(new URL('storm-client.js', import.meta.url))
      const seen = JSON.parse(await succeed(client.run(process.execPath, [script, SERVER, String(MACHINES)])))
      if (seen.failures.length > 0) console.log(`  failures: ${[...new Set(seen.failures)].join('; ')}`)
      if (process.env.VERBOSE)
        console.log(
          [0, 2].map((half) =>
            [0.5, 0.99].map((share) =>
              percentile(seen.delays.slice(half * MACHINES, (half + 2) * MACHINES), share),
            ),
          ),
        )
      failed += seen.failures.length
      wrong += seen.wrong
      return percentile(seen.delays, 0.99)
    },
  })
  verdict('machines that failed, in all runs', failed, { most: 0 })
  verdict("machines that got another's job", wrong, { most: 0 })
  verdict('DHCP p99', p99, { most: 50, unit: ' ms' })
}
