import { execFile } from 'node:child_process'
import { createHash } from 'node:crypto'
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { gzipSync } from 'node:zlib'
import t from 'tap'
import { origin } from '../support/origin.js'
import { serve, until } from '../support/site.js'

async function cached(t, handle) {
  const mirror = await origin(t, handle)
  const site = await serve(t, {
    'config/zygote.yml': `upstreams: { m: { url: "${mirror.url}", public: true, cache: 1MB }, p: { url: "${mirror.url}", public: true } }`,
  })
  const filed = () =>
    until(
      'the copy',
      () => !readdirSync(join(site.dir, 'state/cache/m')).some((name) => name.endsWith('.part')),
    )
  return { mirror, site, filed }
}

t.test('a copy is used only while both sides allow it, or the upstream is away', async (t) => {
  const cases = [
    ['a', {}, {}, 'old'],
    ['b', { 'cache-control': 'max-age=600' }, { 'cache-control': 'max-age=600' }, 'old'],
    ['c', {}, { 'cache-control': 'max-age=0' }, 'new'],
    ['d', {}, { pragma: 'no-cache' }, 'new'],
    ['e', { 'cache-control': 'No-Cache' }, {}, 'new'],
    ['f', { 'cache-control': 'no-store' }, {}, 'new'],
    ['g', { 'cache-control': 'max-age=600', age: '600' }, {}, 'new'],
    ['h', { 'cache-control': 'max-age=600, s-maxage=0' }, {}, 'new'],
    ['i', { expires: 'never' }, {}, 'new'],
    ['repomd.xml', {}, {}, 'new'],
  ]
  let body
  const { mirror, site, filed } = await cached(t, ({ url }, response) =>
    response.writeHead(200, cases.find(([name]) => url === `/${name}`)[1]).end(body),
  )
  for (const [name, , headers, expected] of cases) {
    body = 'old'
    await site.get(`/upstream/m/${name}`)
    await filed()
    body = 'new'
    t.equal(String((await site.get(`/upstream/m/${name}`, { headers })).bytes), expected, name)
  }
  mirror.close()
  t.equal(String((await site.get('/upstream/m/e')).bytes), 'new')
  t.equal((await site.get('/upstream/m/f')).status, 502)
})

t.test('a file that is labelled as compressed keeps its bytes', async (t) => {
  const packed = gzipSync('initrd')
  const { site } = await cached(t, (_, response) =>
    response.writeHead(200, { 'content-encoding': 'gzip' }).end(packed),
  )
  for (const name of ['m', 'm', 'p']) t.same((await site.get(`/upstream/${name}/initrd.gz`)).bytes, packed)
})

t.test(
  'apt follows a repository that republishes',
  { skip: !existsSync('/usr/bin/apt-get') && 'needs apt' },
  async (t) => {
    let files
    const publish = (version) => {
      const list = `Package: hello\nVersion: ${version}\nArchitecture: all\nFilename: h.deb\nSize: 1\n`
      const sum = createHash('sha256').update(list).digest('hex')
      files = {
        Packages: list,
        Release: `Date: ${new Date().toUTCString()}\nSHA256:\n ${sum} ${list.length} Packages\n`,
      }
      return list
    }
    const { site, filed } = await cached(t, ({ url }, response) => {
      const file = files[url.split('/').at(-1)]
      response.writeHead(file ? 200 : 404, { 'cache-control': 'max-age=600' }).end(file)
    })
    const dir = t.testdir({
      etc: { apt: { 'sources.list': `deb [trusted=yes] ${site.url}/upstream/m/ ./\n` } },
      var: { lib: { apt: { lists: { partial: {} } }, dpkg: { status: '' } }, cache: { apt: {} } },
      'apt.conf': `Dir "${t.testdirName}"; APT::Sandbox::User "root";`,
    })
    const lists = join(dir, 'var/lib/apt/lists')
    for (const version of ['1', '2.0.1']) {
      const list = publish(version)
      await promisify(execFile)('/usr/bin/apt-get', ['update'], {
        env: { PATH: process.env.PATH, APT_CONFIG: join(dir, 'apt.conf') },
      })
      await filed()
      t.equal(
        readFileSync(
          join(
            lists,
            readdirSync(lists).find((name) => name.endsWith('Packages')),
          ),
          'utf8',
        ),
        list,
      )
    }
  },
)
