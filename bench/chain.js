// Menus a second, with 50 cells and a new machine in every request.
import { join } from 'node:path'
import { makeSite } from '../test/support/site.js'
import { compare, pair, SERVER, succeed, verdict, zygote } from './measure.js'
import { bareHttp } from './peers.js'

const names = Array.from({ length: 50 }, (_, n) => `cell${n}`)
const SITE = {
  'config/cells.yml': `index:\n  cells:\n${names.map((name) => `    ${name}: { menu: { class: os, label: The cell ${name} } }\n`).join('')}`,
  ...Object.fromEntries(names.map((name) => [`cells/${name}/boot.njk`, '#!ipxe\n'])),
}
const REQUESTS = `n = 0
request = function()
  n = n + 1
  local mac = string.format("52:54:00:%02x:%02x:%02x", math.floor(n / 65536), math.floor(n / 256) % 256, n % 256)
  return wrk.format("GET", "/chain?manufacturer=Dell+Inc.&product=R640&mac=" .. mac .. "&serial=SN" .. n)
end`

async function wrk(scope, client) {
  const script = join(makeSite(scope, { 'requests.lua': REQUESTS }), 'requests.lua')
  const report = await succeed(
    client.run('wrk', ['-t1', '-c32', '-d5s', '-s', script, `http://${SERVER}:7000`]),
  )
  if (/Non-2xx|Socket errors/.test(report)) throw new Error(report)
  return Number(/Requests\/sec: +([\d.]+)/.exec(report)[1])
}

export default async function () {
  let size
  const rates = await compare('/chain with 50 cells, a new machine each time', 'requests/s', {
    async Zygote(scope) {
      const { server, client } = pair(scope)
      await zygote(scope, server, SITE)
      size = (
        await succeed(
          client.run('curl', ['-fsS', '--noproxy', '*', `http://${SERVER}:7000/chain?serial=SN0`]),
        )
      ).length
      return wrk(scope, client)
    },
    async 'bare node:http'(scope) {
      const { server, client } = pair(scope)
      await bareHttp(scope, server, size)
      return wrk(scope, client)
    },
  })
  verdict(`of the bare rate, for ${size} bytes`, rates.Zygote / rates['bare node:http'], { least: 0.3 })
}
