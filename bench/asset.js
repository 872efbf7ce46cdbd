// A 1 GB file over HTTP, from the page cache.
import { randomBytes } from 'node:crypto'
import { appendFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { compare, pair, scoped, seconds, SERVER, succeed, verdict, zygote } from './measure.js'
import { nginx, publicFolder } from './peers.js'

export function download(client, clients = 1, path = '/assets/image') {
  const script = `for n in $(seq ${clients}); do curl -fsS --noproxy '*' -o /dev/null http://${SERVER}:7000${path} & ids="$ids $!"; done; for id in $ids; do wait $id; done`
  return succeed(client.run('sh', ['-ec', script]))
}

export default function () {
  return scoped(async (scope) => {
    const dir = publicFolder(scope, { 'assets/image': '' })
    const piece = randomBytes(10_000_000)
    for (let n = 0; n < 100; n++) appendFileSync(join(dir, 'assets/image'), piece, { flush: n === 99 })
    for (const clients of [1, 20]) {
      const throughput = (serve) => async (scope) => {
        const { server, client } = pair(scope)
        rmSync(join(dir, 'state'), { recursive: true, force: true })
        await serve(scope, server, dir)
        await download(client)
        return clients / (await seconds(() => download(client, clients)))
      }
      const rates = await compare(`1 GB by HTTP, ${clients} at once`, 'GB/s', {
        nginx: throughput(nginx),
        Zygote: throughput(zygote),
      })
      verdict("of nginx's throughput", rates.Zygote / rates.nginx, { least: 0.8 })
    }
  })
}
