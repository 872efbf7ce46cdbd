import t from 'tap'
import { matches, phrase } from '../support/match.js'
import { origin } from '../support/origin.js'
import { serve } from '../support/site.js'

t.setTimeout(120_000)
process.env.TEST_UPSTREAM_KEY = 'Bearer s3cret'
const HEADERS = 'headers: { Authorization: { env: TEST_UPSTREAM_KEY }, X-Key: k3y }'

t.test(
  'a handler calls an upstream, and a public one is proxied, with credentials that the client never sees',
  async (t) => {
    const elsewhere = await origin(t, (_, response) => response.end('moved'))
    const api = await origin(t, ({ url, headers }, response) => {
      if (url === '/v1/away') response.writeHead(302, { location: `${elsewhere.url}/there` }).end()
      else if (url === '/v1/error') response.writeHead(500).end(JSON.stringify(headers))
      else
        response
          .writeHead(200, {
            'set-cookie': 'session=s3cret',
            'x-echo': headers.authorization,
            'content-length': JSON.stringify({ url }).length,
          })
          .end(JSON.stringify({ url }))
    })
    const site = await serve(t, {
      'config/zygote.yml': `upstreams:\n  closed: { url: "${api.url}/v1", ${HEADERS} }\n  open: { url: "${api.url}/v1/", public: true, ${HEADERS} }\n  unset: { url: "${api.url}", public: true, headers: { A: { env: TEST_UNSET } } }`,
      'cells/c/boot.js':
        'export default ({ upstreams, params }) => upstreams.closed.json(`hosts/${params.id}`)',
      'cells/c/boot.njk': '{{ url }}',
    })
    t.equal((await site.get('/cell/c/boot?id=7')).text, '/v1/hosts/7')
    matches(t, await site.get('/cell/c/boot?id=../../x'), { status: 500, text: /cannot contain/ })
    const proxied = await site.get('/upstream/open/a%20b/c?x=1', {
      headers: { authorization: 'mine', cookie: 'mine' },
    })
    t.equal(proxied.text, '{"url":"/v1/a%20b/c?x=1"}')
    t.same(
      api.requests.map(({ headers }) => [headers.authorization, headers['x-key'], headers.cookie]),
      Array(2).fill(['Bearer s3cret', 'k3y', undefined]),
    )
    const failed = await site.get('/upstream/open/error')
    t.equal(failed.status, 500)
    t.notMatch(JSON.stringify([proxied, failed, site.log.lines]), /s3cret|k3y/)
    matches(t, await site.get('/upstream/open/x', { method: 'HEAD' }), {
      status: 200,
      headers: { 'content-length': '15' },
    })
    t.equal((await site.get('/upstream/open/away')).text, 'moved')
    matches(
      t,
      elsewhere.requests[0].headers,
      { authorization: undefined, 'x-key': undefined },
      'credentials do not follow a redirect to another host',
    )
    for (const path of ['closed/x', 'absent/x', 'constructor/x'])
      t.equal((await site.get(`/upstream/${path}`)).status, 404)
    t.equal((await site.post('/upstream/open/x')).status, 405)
    t.match((await site.get('/upstream/unset/x')).text, phrase('TEST_UNSET'))

    const before = api.requests.length
    for (const path of [
      '../x',
      'a/../../x',
      '%2e%2e/x',
      '.%2E%2fx',
      '%252e%252e/x',
      '..;/x',
      '..\\x',
      '%5c..',
    ]) {
      t.equal((await site.get(`/upstream/open/${path}`)).status, 400, path)
    }
    t.equal(api.requests.length, before)
    const host = new URL(elsewhere.url).host
    for (const path of [`/${host}/x`, `@${host}/x`, `${elsewhere.url}/x`])
      t.match((await site.get(`/upstream/open/${path}`)).text, /^{"url":"\/v1\//, path)
    t.equal(elsewhere.requests.length, 1, 'no path steers the host')
  },
)

t.test('an upstream that is away or silent is an error of its own', async (t) => {
  const [silent, gone] = [await origin(t, () => undefined), await origin(t, () => undefined)]
  gone.close()
  const site = await serve(t, {
    'config/zygote.yml': `upstreams:\n  silent: { url: "${silent.url}", public: true, timeout: 50ms }\n  gone: { url: "${gone.url}", public: true, cache: true }`,
  })
  matches(t, await site.get('/upstream/silent/x'), { status: 504, text: /"silent" did not answer/ })
  matches(t, await site.get('/upstream/gone/x'), { status: 502, text: /"gone" cannot be reached/ })
})
