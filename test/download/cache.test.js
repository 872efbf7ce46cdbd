import { randomBytes } from 'node:crypto'
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { matches } from '../support/match.js'
import { origin } from '../support/origin.js'
import { makeSite, serve, until } from '../support/site.js'

t.setTimeout(120_000)
process.env.TEST_UPSTREAM_KEY = 'Bearer s3cret'

t.test('fifty machines fetch a kernel once, and the bench works offline afterwards', async (t) => {
  const kernel = randomBytes(3_000_000)
  let finish
  const mirror = await origin(t, (_, response) => {
    response.writeHead(200, { 'content-length': kernel.length }).write(kernel.subarray(0, 1000))
    finish = () => response.end(kernel.subarray(1000))
  })
  const dir = makeSite(t, {
    'config/zygote.yml': `upstreams: { m: { url: "${mirror.url}", public: true, cache: 10MB, fresh: 0s } }`,
  })
  const site = await serve(t, dir)
  const all = Promise.all(Array.from({ length: 50 }, () => fetch(`${site.url}/upstream/m/linux`)))
  const responses = await all
  t.same(
    (await site.get('/upstream/m/linux', { headers: { range: 'bytes=10-19' } })).bytes,
    kernel.subarray(10, 20),
    'it is served while it arrives',
  )
  finish()
  for (const response of responses)
    if (!kernel.equals(Buffer.from(await response.arrayBuffer()))) t.fail('a copy differs')
  t.equal(mirror.requests.length, 1)

  await until('the copy', () =>
    readdirSync(join(dir, 'state/cache/m')).some((name) => name.endsWith('.json')),
  )
  mirror.close()
  await site.server.stop()
  const offline = await serve(t, dir)
  t.ok(kernel.equals((await offline.get('/upstream/m/linux')).bytes))
  matches(t, await offline.get('/upstream/m/linux', { method: 'HEAD' }), {
    status: 200,
    headers: { 'content-length': '3000000', 'x-cache': 'stale' },
  })
})

t.test('the cache keeps to its cap, revalidates, and keeps nothing broken', async (t) => {
  const mirror = await origin(t, ({ url, headers }, response) => {
    const size = Number(/\d+/.exec(url))
    if (url.includes('absent')) response.writeHead(404).end()
    else if (headers['if-none-match'] === '"v1"') response.writeHead(304).end()
    else if (url.includes('cut'))
      response.writeHead(200, { 'content-length': size }).write('x', () => response.destroy())
    else
      response
        .writeHead(200, { etag: '"v1"', ...(!url.includes('chunked') && { 'content-length': size }) })
        .end(Buffer.alloc(size))
  })
  let now = Date.now()
  const site = await serve(
    t,
    { 'config/zygote.yml': `upstreams: { m: { url: "${mirror.url}", public: true, cache: 1000 } }` },
    { clock: () => now },
  )
  const folder = join(site.dir, 'state/cache/m')
  const fetches = async (path) => {
    const before = mirror.requests.length
    const { bytes } = await site.get(`/upstream/m/${path}`)
    await until('the download to be filed', () => !readdirSync(folder).some((name) => name.endsWith('.part')))
    return [bytes.length, mirror.requests.length - before]
  }
  t.same(
    [await fetches('a400'), await fetches('chunked400'), await fetches('a400'), await fetches('c400')],
    [
      [400, 1],
      [400, 1],
      [400, 0],
      [400, 1],
    ],
  )
  t.same(
    [await fetches('a400'), await fetches('chunked400')],
    [
      [400, 0],
      [400, 1],
    ],
    'the least recently used goes',
  )
  t.same(
    [await fetches('big5000'), (await fetches('chunked5000'))[0]],
    [[5000, 1], 5000],
    'what cannot fit passes through',
  )
  t.ok(
    readdirSync(folder).reduce(
      (sum, name) => sum + (name.includes('.') ? 0 : statSync(join(folder, name)).size),
      0,
    ) <= 1000,
  )
  now += 2 * 3_600_000
  t.same(
    [await fetches('a400'), await fetches('a400')],
    [
      [400, 1],
      [400, 0],
    ],
  )
  t.equal(mirror.requests.at(-1).headers['if-none-match'], '"v1"')
  for (let round = 0; round < 2; round++) {
    await t.rejects(site.get('/upstream/m/cut100'))
    await until(
      'the failure',
      () => site.log.lines.filter(({ msg }) => /download from upstream "m" failed/.test(msg)).length > round,
    )
    t.equal((await site.get('/upstream/m/absent')).status, 404)
  }
  t.equal(mirror.requests.filter(({ url }) => /cut|absent/.test(url)).length, 4)
})

t.test('a file of no declared length counts towards the cap, even beside a large download', async (t) => {
  let finish
  const mirror = await origin(t, ({ url }, response) => {
    if (url.includes('slow')) {
      response.writeHead(200, { 'content-length': 900 }).write('x')
      finish = () => response.end(Buffer.alloc(899))
    } else response.writeHead(200).end(Buffer.alloc(600))
  })
  const site = await serve(t, {
    'config/zygote.yml': `upstreams: { m: { url: "${mirror.url}", public: true, cache: 1000 } }`,
  })
  const folder = join(site.dir, 'state/cache/m')
  const slow = await fetch(`${site.url}/upstream/m/slow`)
  await site.get('/upstream/m/first')
  finish()
  await slow.arrayBuffer()
  await until('the download to be filed', () => !readdirSync(folder).some((name) => name.endsWith('.part')))
  await site.get('/upstream/m/second')
  const kept = readdirSync(folder).filter((name) => !name.includes('.'))
  t.same(
    kept.map((name) => statSync(join(folder, name)).size),
    [600],
  )
})
