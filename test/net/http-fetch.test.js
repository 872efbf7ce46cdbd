import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { text } from 'node:stream/consumers'
import zlib from 'node:zlib'
import t from 'tap'
import { httpFetch } from '../../dist/net/http-fetch.js'

// Node's own fetch is the standard: both are asked the same, and must give the same.

const LONG = Array.from({ length: 50_000 }, (_, index) => index).join()
const CODED = {
  gzip: ['gzip', zlib.gzipSync(LONG)],
  unfinished: ['GZIP', zlib.gzipSync(LONG).subarray(0, -8)],
  deflate: ['deflate', zlib.deflateSync(LONG)],
  raw: ['deflate', zlib.deflateRawSync(LONG)],
  empty: ['deflate', ''],
  br: ['br', zlib.brotliCompressSync('short')],
  twice: ['deflate, gzip', zlib.gzipSync(zlib.deflateSync(LONG))],
  unknown: ['other', 'as it is'],
  damaged: ['gzip', 'not gzip'],
}

const server = createServer(async (request, response) => {
  const [, kind, value] = request.url.split('/')
  const { method, headers } = request
  const body = await text(request)
  if (kind === 'coded') response.writeHead(200, { 'content-encoding': CODED[value][0] }).end(CODED[value][1])
  else if (kind === 'status')
    response.writeHead(Number(value), 'So it is', { location: '/echo', 'set-cookie': ['a=1', 'b=2'] }).end()
  else if (kind === 'loop') response.writeHead(302, { location: '/loop' }).end()
  else if (kind === 'cut') response.write('half', () => response.destroy())
  else if (kind === 'endless') server.emit('endless', response.writeHead(200), response.write('start'))
  else {
    const names = [
      'host',
      'accept',
      'accept-encoding',
      'user-agent',
      'content-type',
      'content-length',
      'x-own',
    ]
    response.end(JSON.stringify([method, body, names.map((name) => headers[name])]))
  }
})
await once(server.listen(0, '127.0.0.1'), 'listening')
t.teardown(() => server.close().closeAllConnections())
const base = `http://127.0.0.1:${server.address().port}`

async function outcome(client, path, init) {
  const response = await client(base + path, init).catch(() => undefined)
  if (!response) return 'refused'
  const { status, statusText, ok, url, headers } = response
  const body = await response.text().catch((error) => error.name)
  return [response instanceof Response, status, statusText, ok, url, headers.getSetCookie(), body]
}

t.test('answers as fetch does', async (t) => {
  const digest = `sha256-${createHash('sha256').update(LONG).digest('base64')}`
  const cases = [
    ...Object.keys(CODED).map((name) => [`/coded/${name}`]),
    ...[204, 304, 404, 999].map((status) => [`/status/${status}`]),
    ...[301, 302, 303, 307, 308].map((status) => [`/status/${status}`, { method: 'POST', body: 'é' }]),
    ['/status/302', { redirect: 'manual' }],
    ['/loop'],
    ['/cut'],
    ['/coded/gzip', { method: 'HEAD' }],
    ['/coded/gzip', { integrity: digest }],
    ['/coded/br', { integrity: digest }],
    ['/echo', { headers: [['X-Own', 'yes']] }],
    ['/echo', { headers: { range: 'bytes=1-', host: 'other' } }],
    ['/echo', { method: 'post' }],
    ['/echo', { body: 'not with GET' }],
    ['/echo', { method: 'DELETE', body: Uint8Array.of(65) }],
    ['/echo', { method: 'PUT', body: new URLSearchParams({ a: 'b c' }) }],
    ['/echo', { method: 'PUT', body: new Blob(['{}'], { type: 'application/json' }) }],
    ['/echo', { signal: AbortSignal.abort() }],
  ]
  for (const [path, init] of cases)
    t.strictSame(await outcome(httpFetch, path, init), await outcome(fetch, path, init), path)
  for (const method of ['POST', 'DELETE']) {
    const streamed = () => ({ method, body: new Blob([LONG]).stream(), duplex: 'half' })
    t.strictSame(await outcome(httpFetch, '/echo', streamed()), await outcome(fetch, '/echo', streamed()))
  }
})

t.test('a redirect to another server takes no login or cookie along', async (t) => {
  const other = createServer(({ headers }, response) =>
    response.end(JSON.stringify([headers.authorization, headers.cookie, headers['x-own']])),
  )
  const first = createServer((_, response) =>
    response.writeHead(302, { location: `http://127.0.0.1:${other.address().port}/` }).end(),
  )
  for (const one of [other, first]) {
    await once(one.listen(0, '127.0.0.1'), 'listening')
    t.teardown(() => one.close().closeAllConnections())
  }
  const headers = { authorization: 'Bearer secret', cookie: 'a=1', 'x-own': 'yes' }
  for (const client of [fetch, httpFetch]) {
    const response = await client(`http://127.0.0.1:${first.address().port}/`, { headers })
    t.strictSame(await response.json(), [null, null, 'yes'], client.name)
  }
})

t.test('an abort or a cancel ends the connection', async (t) => {
  const open = async (init) => {
    const [[served], response] = await Promise.all([
      once(server, 'endless'),
      httpFetch(`${base}/endless`, init),
    ])
    return { response, closed: once(served, 'close') }
  }
  const [abort, reason] = [new AbortController(), new Error('enough')]
  const aborted = await open({ signal: abort.signal })
  abort.abort(reason)
  t.equal(await aborted.response.text().catch((error) => error), reason)
  await aborted.closed
  const cancelled = await open()
  await cancelled.response.body.cancel()
  await cancelled.closed
})
