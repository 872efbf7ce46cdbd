// A 1 GB file inside an ISO, beside nginx sending the same file extracted. Both come from the page cache.
import { execFileSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { appendFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { download } from './asset.js'
import { compare, pair, scoped, seconds, verdict, zygote } from './measure.js'
import { bare, nginx, publicFolder } from './peers.js'

const CLIENTS = 20

export default function () {
  return scoped(async (scope) => {
    const dir = publicFolder(scope, { 'assets/image': '', 'media/live.iso': '' })
    const piece = randomBytes(10_000_000)
    for (let n = 0; n < 100; n++) appendFileSync(join(dir, 'assets/image'), piece, { flush: n === 99 })
    const iso = join(dir, 'media/live.iso')
    execFileSync('xorriso', ['-as', 'mkisofs', '-R', '-o', iso, join(dir, 'assets')], { stdio: 'pipe' })
    execFileSync('sync', [iso])
    const throughput = (serve, path) => async (scope) => {
      const { server, client } = pair(scope)
      rmSync(join(dir, 'state'), { recursive: true, force: true })
      await serve(scope, server, dir)
      await download(client, 1, path)
      return CLIENTS / (await seconds(() => download(client, CLIENTS, path)))
    }
    const rates = await compare(`1 GB from inside an ISO, ${CLIENTS} at once`, 'GB/s', {
      nginx: throughput(nginx, '/assets/image'),
      'bare Node.js': throughput(bare('http'), '/assets/image'),
      Zygote: throughput(zygote, '/media/live/image'),
    })
    verdict("of nginx's throughput", rates.Zygote / rates.nginx, { least: 0.9 })
  })
}
