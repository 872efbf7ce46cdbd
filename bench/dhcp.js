// Four-way exchanges a second, for 50,000 clients that the server has never seen.
import { startPostgres } from '../test/support/postgres.js'
import { compare, pair, scoped, SERVER, verdict, zygote } from './measure.js'
import { bare, dnsmasq, kea, keaOnPostgres } from './peers.js'

export const CLIENTS = 50_000
const LONGEST_S = 8

/** Offers `rate` new clients a second, and returns how many a second got their ACK. */
export async function perfdhcp(client, rate, count = Math.min(CLIENTS, rate * LONGEST_S), more = []) {
  const { stdout, output } = await client.run(
    'perfdhcp',
    ['-4', '-l', 'eth0', '-r', rate, '-R', CLIENTS, '-n', count, ...more, SERVER].map(String),
  )
  const achieved = /^Rate: ([\d.]+)/m.exec(stdout)?.[1]
  if (achieved === undefined) throw new Error(`perfdhcp failed:\n${output}`)
  const longest = Math.max(...[...stdout.matchAll(/^max delay: ([\d.]+)/gm)].map(([, ms]) => Number(ms)))
  return {
    rate: Number(achieved),
    longestMs: longest,
    drops: [...stdout.matchAll(/^drops: (\d+)/gm)].reduce((sum, [, count]) => sum + Number(count), 0),
  }
}

/** Raises the offered rate, with an empty server each time, until the achieved rate has stopped rising. */
const bestRate = (first, serve) => async () => {
  let best = 0
  for (let [rate, falls] = [first, 0]; falls < 2 && rate < 100_000; rate = Math.round(rate * 1.25)) {
    const achieved = await scoped(async (scope) => {
      const { server, client } = pair(scope)
      await serve(scope, server)
      return (await perfdhcp(client, rate)).rate
    })
    if (process.env.VERBOSE) console.log(`    offered ${rate}, achieved ${achieved}`)
    falls = achieved > best * 1.02 ? 0 : falls + 1
    best = Math.max(best, achieved)
  }
  return best
}

const onPostgres = (serve) => async (scope, node) => {
  const cluster = await startPostgres()
  scope.teardown(() => cluster.close())
  await serve(scope, node, cluster)
}

const zygoteOnPostgres = async (scope, node, cluster) =>
  zygote(scope, node, {}, { env: { ZYGOTE_STORE: await cluster.createDatabase() } })

export default async function () {
  const rates = await compare('perfdhcp, best rate', 'exchanges/s', {
    'Kea memfile': bestRate(6250, kea),
    dnsmasq: bestRate(400, (scope, node) =>
      dnsmasq(
        scope,
        node,
        67,
        '--dhcp-range=198.18.0.100,198.19.255.250,255.254.0.0',
        '--dhcp-lease-max=200000',
        '--no-ping',
        '--quiet-dhcp',
      ),
    ),
    Zygote: bestRate(6250, zygote),
    'bare Node.js': bestRate(8000, bare('dhcp')),
    'Kea on PostgreSQL': bestRate(800, onPostgres(keaOnPostgres)),
    'Zygote on PostgreSQL': bestRate(800, onPostgres(zygoteOnPostgres)),
  })
  verdict("times Kea's rate", rates.Zygote / rates['Kea memfile'], { least: 1.5 })
  verdict("times dnsmasq's rate", rates.Zygote / rates.dnsmasq)
  verdict("on PostgreSQL, times Kea's rate", rates['Zygote on PostgreSQL'] / rates['Kea on PostgreSQL'], {
    least: 1,
  })
}
