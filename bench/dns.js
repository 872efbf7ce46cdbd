// Queries a second for the names of 1,000 listed hosts.
import { join } from 'node:path'
import { makeSite } from '../test/support/site.js'
import { compare, pair, SERVER, succeed, verdict, zygote } from './measure.js'

const HOSTS = Array.from({ length: 1000 }, (_, n) => [`node-${n}`, `198.18.${10 + (n >> 8)}.${n & 255}`])
const lines = (line) => HOSTS.map(([name, ip]) => `${line(name, ip)}\n`).join('')

async function dnsperf(scope, client) {
  const file = join(makeSite(scope, { queries: lines((name) => `${name}.lab.internal A`) }), 'queries')
  const report = await succeed(client.run('dnsperf', ['-s', SERVER, '-d', file, '-l', '5']))
  if (!/NOERROR \d+ \(100.00%\)/.test(report)) throw new Error(report)
  return Number(/Queries per second: +([\d.]+)/.exec(report)[1])
}

export default async function () {
  const rates = await compare('DNS for the names of 1,000 hosts', 'queries/s', {
    async Zygote(scope) {
      const { server, client } = pair(scope)
      const hosts = `name,serial,ip\n${lines((name, ip) => `${name},SN-${name},${ip}`)}`
      await zygote(scope, server, { 'config/hosts.csv': hosts })
      return dnsperf(scope, client)
    },
    async dnsmasq(scope) {
      const { server, client } = pair(scope)
      const file = join(
        makeSite(scope, { hosts: lines((name, ip) => `${ip} ${name}.lab.internal`) }),
        'hosts',
      )
      await server.start('dnsmasq', ['-d', '-C', '/dev/null', '-R', '-h', '-H', file]).waitFor(/read .*hosts/)
      return dnsperf(scope, client)
    },
  })
  verdict("of dnsmasq's rate", rates.Zygote / rates.dnsmasq, { least: 1 })
}
