import { once } from 'node:events'
import { get } from 'node:http'
import t from 'tap'
import { origin } from '../support/origin.js'
import { serve } from '../support/site.js'

const mirror = await origin(t, ({ url, headers }, response) => {
  const status = url !== '/os/file' ? 404 : headers.range ? 416 : 200
  response.writeHead(status, {
    'content-length': 7,
    etag: '"1"',
    ...(headers.range && { 'content-range': 'bytes */7' }),
  })
  response.end('content')
})
const site = await serve(t, {
  'config/zygote.yml': `upstreams: { passed: { url: "${mirror.url}", public: true }, kept: { url: "${mirror.url}", public: true, cache: true } }`,
  'config/cells.yml': 'index: { cells: { vault: { private: true } } }',
  'assets/os/file': 'content',
  'cells/open/boot.njk': 'content',
  'cells/open/query.njk': '{{ params.url }}',
  'cells/open/own.js': 'export default () => ({ body: "x", headers: { "x-own-NAME": "1" } })',
  'cells/vault/boot.njk': 'SECRET',
})

t.test('every route spells the names of its headers as GRUB expects them', async (t) => {
  const seen = new Set()
  for (const [status, path, headers] of [
    ...[
      '/',
      '/chain',
      '/healthz',
      '/cell/open/boot',
      '/cell/open/own',
      '/assets/os/file',
      '/loaders/os/file',
    ].map((path) => [200, path]),
    ...['/upstream/passed/os/file', '/upstream/kept/os/file', '/queue', '/ui', '/metrics'].map((path) => [
      200,
      path,
    ]),
    [200, '/api/backup'],
    [206, '/assets/os/file', { range: 'bytes=1-' }],
    [304, '/assets/os/file', { 'if-none-match': '*' }],
    [401, '/api/jobs', { 'x-forwarded-for': '192.0.2.9' }],
    [403, '/cell/vault/boot'],
    [404, '/nothing'],
    [404, '/upstream/passed/nothing'],
    [416, '/assets/os/file', { range: 'bytes=99-' }],
    [416, '/upstream/passed/os/file', { range: 'bytes=99-' }],
  ]) {
    const [response] = await once(get(`${site.url}${path}`, { headers, agent: false }), 'response')
    const names = response.resume().rawHeaders.filter((_, at) => at % 2 === 0)
    const odd = names.filter((name) => !/^(ETag|WWW-Authenticate|[A-Z][a-z]*(-[A-Z][a-z]*)*)$/.test(name))
    t.strictSame([response.statusCode, odd], [status, []], path)
    if (status === 416) t.equal(response.headers['content-range'], 'bytes */7')
    for (const name of names) seen.add(name)
  }
  t.strictSame(
    ['Content-Length', 'Content-Range', 'ETag', 'X-Own-Name'].filter((name) => !seen.has(name)),
    [],
  )
})

/** The path with each of its slashes doubled in turn, and with all of them tripled. */
function doubled(path) {
  const each = [...path.matchAll(/\//g)].map(({ index }) => `${path.slice(0, index)}/${path.slice(index)}`)
  return [...each, path.replaceAll('/', '///')]
}

t.test('a doubled slash anywhere in a path means one, and opens no private cell', async (t) => {
  const paths = [
    '/assets/os/file',
    '/loaders/os/file',
    '/cell/open/boot',
    '/upstream/passed/os/file',
    '/upstream/kept/os/file',
  ]
  for (const path of paths.flatMap(doubled)) t.equal((await site.get(path)).text, 'content', path)
  for (const path of doubled('/cell/vault/boot')) t.equal((await site.get(path)).status, 403, path)
  t.strictSame((await site.get('//queue')).json, {})
  t.equal((await site.get('/cell//open/query?url=a//b')).text, 'a//b', 'a query is left as it is')
  await site.get('/upstream/passed/from/https://example.org/x')
  t.equal(mirror.requests.at(-1).url, '/from/https://example.org/x', "and so is a URL in an upstream's path")
})
