import { once } from 'node:events'
import {
  copyFileSync,
  cpSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs'
import { get } from 'node:http'
import { join } from 'node:path'
import t from 'tap'
import { MIB, noise, writeAt } from '../../support/images.js'
import { ISO_TOOLS, LIVE, makeIso, settle, shape } from '../../support/isos.js'
import { matches } from '../../support/match.js'
import { makeSite, ROOT, serve, until } from '../../support/site.js'

const MAC = '52:54:00:00:00:01'
const EMPTY = { 'media/.keep': '' }

t.test('an ISO and its files are sent whole, by range and by HEAD', ISO_TOOLS, async (t) => {
  const site = await serve(t, { ...EMPTY, 'config/secret': 'secret' })
  const big = noise(6 * MIB + 5)
  const files = { big, '.disk/info': 'info', 'a b/c+d.html': 'spaced', empty: '' }
  const iso = makeIso(t, files, { path: join(site.dir, 'media/x.iso') })
  t.ok((await site.get('/media/x.iso')).bytes.equals(readFileSync(iso)))
  t.ok((await site.get('/media/x/big')).bytes.equals(big))
  for (const [from, to] of [
    [0, 0],
    [7, 5 * MIB],
    [6 * MIB, 6 * MIB + 4],
  ]) {
    const { status, bytes, headers } = await site.get('/media/x/big', {
      headers: { range: `bytes=${from}-${to}` },
    })
    t.strictSame(
      [status, headers['content-range'], bytes.equals(big.subarray(from, to + 1))],
      [206, `bytes ${from}-${to}/${big.length}`, true],
    )
  }
  t.equal((await site.get('/media/x/big', { headers: { range: `bytes=${big.length}-` } })).status, 416)
  const head = await site.get('/media/x/big', { method: 'HEAD' })
  matches(t, head, { text: '', headers: { 'content-length': String(big.length) } })
  t.equal((await site.get('/media/x/big', { headers: { 'if-none-match': head.headers.etag } })).status, 304)
  for (const [path, text] of Object.entries({
    '/x//.disk//info': 'info',
    'x/.disk/../A%20B/c+d.html': 'spaced',
    'x/empty': '',
  }))
    matches(t, await site.get(`/media/${path}`), {
      status: 200,
      text,
      headers: { 'content-type': 'application/octet-stream' },
    })
  for (const path of [
    '',
    'x',
    'x/',
    'x/.disk',
    'y.iso',
    'x/nothing',
    'x/../x.iso',
    '../config/secret',
    'x/%2e%2e/%2e%2e/config/secret',
    '.keep',
  ])
    t.equal((await site.get(`/media/${path}`)).status, 404, path)
})

t.test('a dropped ISO gets a cell, whatever its name, and loses it when it goes', ISO_TOOLS, async (t) => {
  const site = await serve(t, { ...EMPTY, 'cells/hello/boot.njk': '#!ipxe\necho mine' })
  const iso = makeIso(t, LIVE)
  const media = (file) => join(site.dir, 'media', file)
  for (const file of ['My Live (v1.2).ISO', 'a b.iso', 'a-b.iso', 'hello.iso', 'exit.iso', 'zygote-menu.iso'])
    copyFileSync(iso, media(file))
  symlinkSync(iso, media('linked.iso'))
  symlinkSync('nowhere', media('dangling.iso'))
  await until('the menu', async () =>
    /^item .*linked \[.\] linked \(Debian live\)$/m.test((await site.chain({ mac: MAC })).text),
  )
  matches(t, (await site.get('/api/media')).json, [
    { file: 'media/My Live (v1.2).ISO', cells: ['My-Live-v1.2'], problem: null },
    { file: 'media/a-b.iso', cells: ['a-b'] },
    { problem: 'media/dangling.iso is a link that leads nowhere.' },
    { cells: ['exit-iso'] },
    { cells: ['hello-iso'] },
    { cells: ['linked'], problem: null },
    { cells: ['iso-zygote-menu'] },
  ])
  t.ok(site.log.has(/media\/a b.iso.*not served/) && site.log.has(/cell is "hello-iso"/))
  t.match((await site.get('/cell/hello')).text, /echo mine/)
  for (const cell of ['My-Live-v1.2', 'hello-iso', 'linked']) {
    const { text } = (await site.boot({ mac: MAC, selected_cell: cell })).cell
    t.equal((await site.get(/fetch=(\S+)/.exec(text)[1])).text, 'live/filesystem.squashfs', cell)
  }

  await site.cli('queue', 'add', MAC, 'linked')
  rmSync(media('linked.iso'))
  await site.chain({ mac: MAC })
  matches(t, (await site.get('/api/jobs?ended=true')).json, [
    { state: 'failed', message: /has been removed|There is no cell "linked"/ },
  ])
})

t.test('a plus sign in a name survives an iPXE that unescapes it', ISO_TOOLS, async (t) => {
  const site = await serve(t, { 'media/a+b.iso': readFileSync(makeIso(t, LIVE)) })
  const { cellUrl } = await site.boot({ mac: MAC, selected_cell: 'a+b' })
  t.match((await site.get(cellUrl.replace('%2B', '+'))).text, /^kernel \S+\/media\/a\+b\/live/m)
})

t.test('an ISO that is half copied says so, and boots once it is whole', ISO_TOOLS, async (t) => {
  const site = await serve(t, EMPTY)
  const [bytes, path] = [readFileSync(makeIso(t, LIVE)), join(site.dir, 'media/x.iso')]
  writeFileSync(path, bytes.subarray(0, -2048))
  settle(path)
  const incomplete = /media\/x.iso is incomplete: .* still being copied/
  matches(t, (await site.cli('queue', 'add', MAC, 'x')).output, incomplete)
  for (const url of ['/media/x.iso', '/media/x/live/vmlinuz-6.1'])
    matches(t, await site.get(url), { status: 409, text: incomplete })

  writeFileSync(path, bytes)
  const writing = setInterval(() => utimesSync(path, new Date(), new Date()), 20)
  matches(t, await site.get('/media/x.iso').finally(() => clearInterval(writing)), {
    status: 503,
    text: 'media/x.iso is still being copied.\n',
  })
  await site.get('/api/media')
  t.match((await site.boot({ mac: MAC })).cell.text, /^kernel /m)
})

t.test('a replaced ISO never gives mixed bytes', ISO_TOOLS, async (t) => {
  const site = await serve(t, EMPTY)
  const path = join(site.dir, 'media/x.iso')
  const [old, next] = [1, 2].map((seed) => makeIso(t, { ...LIVE, big: noise(40 * MIB, seed) }))
  const during = async (replace) => {
    rmSync(path, { force: true })
    copyFileSync(old, path)
    settle(path)
    const [response] = await once(get(`${site.url}/media/x/big`, { agent: false }), 'response')
    replace()
    return response.toArray().then(
      (chunks) => Buffer.concat(chunks).equals(noise(40 * MIB, 1)),
      ({ code }) => code,
    )
  }
  t.equal(
    await during(() => (copyFileSync(next, `${path}.new`), renameSync(`${path}.new`, path))),
    true,
    'renamed over',
  )
  t.equal(await during(() => rmSync(path)), true, 'removed')
  t.equal(await during(() => copyFileSync(next, path)), 'ECONNRESET', 'copied over')
  t.equal(await during(() => writeAt(path, 0, readFileSync(next))), 'ECONNRESET', 'overwritten in place')
  t.ok(site.log.has(/media\/x.iso was replaced while/))

  const bootAndFetch = async () => {
    await site.get('/api/media')
    await site.boot({ mac: MAC, selected_cell: 'x' })
    return (await site.get('/media/x/live/vmlinuz-6.1')).status
  }
  settle(path)
  t.equal(await bootAndFetch(), 200)
  renameSync(old, path)
  matches(t, await site.get('/media/x/live/filesystem.squashfs'), {
    status: 409,
    text: /was replaced while this machine/,
  })
  t.equal(await bootAndFetch(), 200, 'the next boot gets the new one')
})

t.test("the starter's ubuntu cell takes its kernel from the image", ISO_TOOLS, async (t) => {
  const dir = makeSite(t)
  for (const folder of ['cells', 'config']) cpSync(join(ROOT, folder), join(dir, folder), { recursive: true })
  makeIso(t, shape('casper/vmlinuz casper/initrd'), { path: join(dir, 'assets/ubuntu/server.iso') })
  const site = await serve(t, dir)
  await site.cli('queue', 'add', MAC, 'ubuntu', 'ssh_key=ssh-ed25519 AAAAC3')
  const { text } = (await site.boot({ mac: MAC })).cell
  t.equal((await site.get(/^initrd .*(http\S+)/m.exec(text)[1])).text, 'casper/initrd')
})
