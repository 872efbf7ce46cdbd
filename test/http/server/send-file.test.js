import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { truncateSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import t from 'tap'
import { matches } from '../../support/match.js'
import { serve, until } from '../../support/site.js'

t.setTimeout(180_000)

t.test('assets are served with HEAD, Range and validators', async (t) => {
  const big = randomBytes(3_000_001)
  const site = await serve(t, { 'assets/a b/big': big, 'assets/boot.efi': 'efi', 'assets/empty': '' })
  const get = (headers, method) => site.get('/assets/a%20b/big', { headers, method })
  const whole = await get()
  t.ok(whole.bytes.equals(big))
  matches(t, await get({}, 'HEAD'), {
    status: 200,
    text: /^$/,
    headers: { 'content-length': '3000001', 'accept-ranges': 'bytes' },
  })
  for (const [range, start, end] of [
    ['5-9', 5, 10],
    ['1000000-', 1_000_000, big.length],
    ['-3', big.length - 3, big.length],
  ]) {
    const part = await get({ range: `bytes=${range}` })
    t.same(
      [part.status, part.headers['content-range'], part.bytes.equals(big.subarray(start, end))],
      [206, `bytes ${start}-${end - 1}/3000001`, true],
    )
  }
  t.equal((await get({ range: 'bytes=4000000-' })).status, 416)
  t.equal((await get({ range: 'bytes=0-1', 'if-range': '"other"' })).status, 200)
  t.equal((await get({ 'if-none-match': whole.headers.etag })).status, 304)
  matches(t, await site.get('/assets/empty'), { status: 200, headers: { 'content-length': '0' } })
  for (const path of ['/assets/boot.efi', '/loaders/boot.efi'])
    t.equal((await site.get(path)).headers['content-type'], 'application/efi')
  for (const path of ['/', '/chain', '/assets/boot.efi', '/assets/absent', '/loaders/autoexec.ipxe']) {
    const { headers } = await site.get(path, { method: 'HEAD', headers: { connection: 'keep-alive' } })
    t.same(
      [headers.connection, Number(headers['content-length']) > 0, Object.values(headers).includes('')],
      ['keep-alive', true, false],
      `${path} suits firmware`,
    )
  }
})

t.test(
  'a connection is reusable after a large file, and one that shrinks does not pass for whole',
  async (t) => {
    const big = randomBytes(20_000_000)
    const site = await serve(t, { 'assets/big': big, 'assets/small': 'end' })
    const open = (...names) => {
      const socket = connect(site.server.port, '127.0.0.1')
      socket.write(
        names
          .map(
            (name, index) =>
              `GET /assets/${name} HTTP/1.1\r\nHost: x\r\n${index === names.length - 1 ? 'Connection: close\r\n' : ''}\r\n`,
          )
          .join(''),
      )
      return socket
    }
    let rest = await buffer(open('big', 'big', 'small'))
    for (const body of [big, big, Buffer.from('end')]) {
      rest = rest.subarray(rest.indexOf('\r\n\r\n') + 4)
      t.ok(body.equals(rest.subarray(0, body.length)))
      rest = rest.subarray(body.length)
    }
    const slow = open('big')
    await once(slow, 'readable')
    truncateSync(join(site.dir, 'assets/big'), 15_000_000)
    t.ok((await buffer(slow)).length < big.length)
    await until('the history', () => site.log.has(/download of big by HTTP broke off/))
  },
)

t.test('downloads that were asked for ahead end when their client goes', async (t) => {
  const site = await serve(t, { 'assets/first': Buffer.alloc(20_000_000), 'assets/next': 'next' })
  const socket = connect(site.server.port, '127.0.0.1')
  for (const name of ['first', 'next']) socket.write(`GET /assets/${name} HTTP/1.1\r\nHost: x\r\n\r\n`)
  await once(socket, 'readable')
  socket.destroy()
  for (const name of ['first', 'next']) {
    const line = new RegExp(`download of ${name} by HTTP broke off`)
    t.ok(await until(`${name} to end`, () => site.log.has(line), 10_000), name)
  }
})

t.test('conditional requests are judged as RFC 9110 has it', async (t) => {
  const site = await serve(t, { 'assets/file': 'content' })
  const { etag, 'last-modified': modified } = (await site.get('/assets/file')).headers
  const [earlier, later] = [-1000, 1000].map((ms) => new Date(Date.parse(modified) + ms).toUTCString())
  for (const [status, headers] of [
    [304, { 'if-none-match': '*' }],
    [304, { 'if-none-match': `"a,b", ${etag},"c"` }],
    [304, { 'if-none-match': ['"a"', etag] }],
    [304, { 'if-none-match': `W/${etag}`, range: 'bytes=0-1' }],
    [200, { 'if-none-match': '"a", "*"' }],
    [200, { 'if-none-match': '"a"', 'if-modified-since': modified }],
    [304, { 'if-modified-since': modified }],
    [304, { 'if-modified-since': later }],
    [304, { 'if-modified-since': 'Sun Nov  6 08:49:37 2094' }],
    [200, { 'if-modified-since': earlier }],
    [200, { 'if-modified-since': 'about 2999' }],
    [200, { 'if-match': `"a", ${etag}`, 'if-unmodified-since': earlier }],
    [200, { 'if-match': '*' }],
    [412, { 'if-match': `W/${etag}` }],
    [412, { 'if-match': '"a"', 'if-none-match': '*' }],
    [412, { 'if-unmodified-since': earlier }],
    [200, { 'if-unmodified-since': modified }],
    [206, { 'if-range': etag, range: 'bytes=0-1' }],
    [206, { 'if-range': modified, range: 'bytes=0-1' }],
    [200, { 'if-range': `W/${etag}`, range: 'bytes=0-1' }],
  ])
    for (const method of ['GET', 'HEAD'])
      t.equal((await site.get('/assets/file', { headers, method })).status, status, JSON.stringify(headers))
  t.equal((await site.get('/assets/absent', { headers: { 'if-none-match': '*' } })).status, 404)
})
