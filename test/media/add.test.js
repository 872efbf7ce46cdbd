import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { readdirSync, readFileSync, statSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import t from 'tap'
import { MIB, smallImage, withTools } from '../support/images.js'
import { ISO_TOOLS, LIVE, makeIso } from '../support/isos.js'
import { matches } from '../support/match.js'
import { BIN, makeSite, serve, start, until, zygote } from '../support/site.js'

const tools = withTools('sfdisk', 'mformat')
const mediaOf =
  (t, dir) =>
  (...args) =>
    zygote(t, ['media', ...args, '--dir', dir])

t.test(
  'a file is added, converted once, and replaced only by force and by a sound image',
  tools,
  async (t) => {
    const site = await serve(t)
    const [media, raw] = [mediaOf(t, site.dir), smallImage(t)]
    t.match((await media('add', raw)).stdout, /^small: a disk of 25.2 MB for BIOS and UEFI, sent as 1.\d+ MB/)
    t.equal((await site.get('/images/small')).status, 200)
    t.notOk(site.log.has(/Converted/), 'the server takes what the command converted')
    const [listed] = JSON.parse((await media('list', '--json')).stdout)
    matches(t, listed, { name: 'small', file: 'media/small.raw', converted: true, disk_size: 24 * MIB })

    t.match((await media('add', raw)).stderr, /media\/small.raw is there already/)
    const broken = join(makeSite(t, { 'small.img': 'text' }), 'small.img')
    t.match((await media('add', broken, '--force')).stderr, /small.img has no partition table/)
    t.match((await media('add', 'debian-31')).stderr, /There is no file debian-31. Did you mean "debian-13"/)
    t.match((await media('add', raw, '--name', '../x')).stderr, /cannot be an image's name/)
    t.same(readdirSync(join(site.dir, 'media')), ['small.raw'])
    const other = smallImage(t, { seed: 2 })
    await media('add', other, '--force')
    t.ok(readFileSync(join(site.dir, 'media/small.raw')).equals(readFileSync(other)))
  },
)

t.test('a download is kept only if it matches a checksum', tools, async (t) => {
  const image = readFileSync(smallImage(t))
  const sum = (kind, bytes) => createHash(kind).update(bytes).digest('hex')
  const lists = {
    '/good/SHA512SUMS': `${sum('sha512', image)}  a.raw\n`,
    '/bad/SHA256SUMS': `${sum('sha256', 'other')} *a.raw\n`,
  }
  const origin = createServer(({ url }, response) => {
    const body = url.endsWith('.raw') ? image : lists[url]
    response.writeHead(body ? 200 : 404).end(body)
  }).listen(0, '127.0.0.1')
  t.teardown(() => origin.close())
  await once(origin, 'listening')
  const url = (folder) => `http://127.0.0.1:${origin.address().port}/${folder}/a.raw`
  const dir = makeSite(t)
  const media = mediaOf(t, dir)

  t.match((await media('add', url('bad'))).stderr, /does not match its checksum/)
  t.match((await media('add', url('bare'))).stderr, /No checksum was found beside/)
  t.same(readdirSync(join(dir, 'media')), [])
  await media('add', url('good'))
  await media('add', url('bare'), '--name', 'b', '--checksum', sum('sha256', image))
  await media('add', url('bare'), '--name', 'c', '--no-verify')
  t.same(readdirSync(join(dir, 'media')), ['a.raw', 'b.raw', 'c.raw'])
})

t.test('an ISO is downloaded across a broken connection, verified and described', ISO_TOOLS, async (t) => {
  const iso = readFileSync(makeIso(t, LIVE))
  const ranges = []
  const origin = createServer(({ url, headers }, response) => {
    if (url === '/My%20Live.iso.sha256')
      return response.end(`${createHash('sha256').update(iso).digest('hex')}  My Live.iso\n`)
    if (url !== '/My%20Live.iso') return response.writeHead(404).end()
    ranges.push(headers.range)
    const rest = headers.range && iso.subarray(parseInt(headers.range.slice(6)))
    if (rest) return response.writeHead(206, { 'content-length': rest.length }).end(rest)
    response.writeHead(200, { 'content-length': iso.length }).write(iso.subarray(0, 40_000))
    const begun = () =>
      statSync(join(dir, 'media/.My-Live.iso.part'), { throwIfNoEntry: false })?.size === 40_000
    until('the first part', begun).then(() => response.destroy())
  }).listen(0, '127.0.0.1')
  t.teardown(() => origin.close())
  await once(origin, 'listening')
  const dir = makeSite(t, { 'half.iso': iso.subarray(0, 50_000), download: iso })
  const media = mediaOf(t, dir)

  const url = `http://127.0.0.1:${origin.address().port}/My%20Live.iso`
  const { stdout, stderr } = await media('add', url)
  t.match(stderr, /^Downloading \[=+-+\] \d\d% 40 kB of [\d.]+ kB$/m, 'in a log, progress is lines')
  t.match(stderr, /^Downloading \[=+\] 100% ([\d.]+ kB) of \1$/m)
  t.notOk(stderr.includes('\x1b'))
  t.match(stdout, /^My-Live: Debian live, x86_64, [\d.]+ kB, needs about 268 MB of memory\./)
  t.strictSame(ranges, [undefined, 'bytes=40000-'])
  t.match((await media('add', join(dir, 'half.iso'))).stderr, /half.iso is incomplete/)
  t.match((await media('add', join(dir, 'download'), '--name', 'My-Live.iso')).stderr, /is there already/)
  t.equal((await media('add', join(dir, 'download'), '--name', 'b.iso')).code, 0)
  t.match(
    (await media('add', join(dir, 'media/b.iso'), '--checksum', '0'.repeat(64))).stderr,
    /does not match/,
  )
  t.match((await media('add', `${url}.xz`)).stderr, /is a packed ISO. Unpack it first/)
  t.same(readdirSync(join(dir, 'media')), ['My-Live.iso', 'b.iso'])

  await t.test('on a terminal, progress is one line that is redrawn', withTools('script'), async (t) => {
    const command = `'${process.execPath}' '${BIN}' media add --force --dir '${dir}' ${url}`
    const { code, stdout: screen } = await start(t, 'script', ['-qec', command, '/dev/null']).done
    t.equal(code, 0)
    t.match(screen, /Downloading \[=+-+\] \d\d% 40 kB of [^\n]*100% [^\n]*My-Live: Debian live/)
  })
})
