import { createHash, randomBytes } from 'node:crypto'
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { matches } from '../support/match.js'
import { origin } from '../support/origin.js'
import { makeSite, serve, until, zygote } from '../support/site.js'

t.setTimeout(180_000)
const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex')
const KERNEL = randomBytes(200_000)

t.test('assets fetch downloads, resumes and verifies', async (t) => {
  let cuts = 1
  const mirror = await origin(t, ({ url, headers }, response) => {
    if (url === '/SUMS')
      return response.end(`${'0'.repeat(64)}  ./linux\n${sha256(KERNEL)}  ./netboot/linux\n`)
    if (url === '/absent') return response.writeHead(404).end()
    const start = Number(/\d+/.exec(headers.range ?? '') ?? 0)
    response.writeHead(start ? 206 : 200, { 'content-length': KERNEL.length - start })
    if (url === '/flaky' && cuts-- > 0)
      response.write(KERNEL.subarray(0, 50_000), () =>
        until('the part', () => existsSync(part) && readFileSync(part).length === 50_000).then(() =>
          response.destroy(),
        ),
      )
    else response.end(KERNEL.subarray(start))
  })
  const cells = `index:
  cells:
    good:
      menu: { label: Good }
      files:
        k/flaky: { url: "${mirror.url}/flaky", sha256: ${sha256(KERNEL)} }
        k/listed: { url: "${mirror.url}/netboot/linux", checksums: "${mirror.url}/SUMS" }
        k/local: { path: [/absent, own/file] }
    bad:
      menu: { label: Bad }
      files:
        wrong: { url: "${mirror.url}/x", sha256: ${'a'.repeat(64)} }
        gone: { url: "${mirror.url}/absent", sha256: ${'a'.repeat(64)} }
        nowhere: { path: /absent, hint: Install it. }`
  const site = await serve(t, {
    'config/cells.yml': cells,
    'own/file': 'local',
    'assets/k/.listed.part': 'half of an older file',
  })
  const part = join(site.dir, 'assets/k/.flaky.part')
  const assets = (...args) => zygote(t, ['assets', ...args, '--dir', site.dir])
  t.match(
    (await site.chain({})).text,
    /good \[g\] Good \(files missing\)\n[^]*:good\necho good cannot boot while .*zygote assets fetch good/,
  )

  matches(t, await assets('fetch', 'good'), { code: 0, stderr: /k\/flaky \[.*\] \d+%/ })
  t.same(
    ['flaky', 'listed'].map((name) => KERNEL.equals(readFileSync(join(site.dir, 'assets/k', name)))),
    [true, true],
  )
  t.equal(mirror.requests[1].headers.range, 'bytes=50000-')
  await until('the menu', async () => /good \[g\] Good\n/.test((await site.chain({})).text))
  const requests = mirror.requests.length
  t.equal((await assets('fetch', 'good')).stdout, 'k/flaky: present\nk/listed: present\nk/local: present\n')
  t.equal(mirror.requests.length, requests)

  matches(t, await assets('fetch', 'bad'), {
    code: 1,
    stderr: /wrong: .*does not match its checksum[^]*gone: .*404[^]*nowhere: .*Install it/,
  })
  t.same(readdirSync(join(site.dir, 'assets')), ['k'], 'nothing unverified is left')
  t.same(
    JSON.parse((await assets('list', '--json')).stdout).map(({ present }) => present),
    [true, true, true, false, false, false],
  )
})

t.test('fetching into a folder that is no site gets a warning', async (t) => {
  const { stderr } = await zygote(t, ['assets', 'fetch'], { cwd: makeSite(t) })
  t.match(stderr, /has no cells\/ or config\/\. If Zygote serves another folder/)
})

t.test('"worker" may be listed beside a cell', async (t) => {
  const dir = makeSite(t, {
    'config/cells.yml':
      'index: { cells: { probe: { worker: true }, own: { files: { own/linux: { path: /absent } } } } }',
  })
  const { stdout } = await zygote(t, ['assets', 'list', 'worker', 'own', '--json', '--dir', dir])
  t.strictSame(
    JSON.parse(stdout).map(({ name }) => name),
    ['worker/linux', 'worker/initrd', 'own/linux'],
  )
})
