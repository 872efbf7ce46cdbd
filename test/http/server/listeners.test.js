import { once } from 'node:events'
import { connect } from 'node:net'
import { join } from 'node:path'
import t from 'tap'
import { matches, phrase } from '../../support/match.js'
import { http, makeSite, serve, start, zygote } from '../../support/site.js'

t.setTimeout(180_000)
const CELL = { 'cells/c/boot.njk': '#!ipxe\n' }

t.test('TLS for administration', async (t) => {
  const dir = makeSite(t, {
    ...CELL,
    'config/zygote.yml': 'http: { tls: { cert: cert.pem, key: key.pem, port: 0 } }',
  })
  await t.rejects(serve(t, dir), /Cannot use http.tls/)
  const subject = ['-subj', '/CN=zygote', '-addext', 'subjectAltName=IP:127.0.0.1']
  await start(
    t,
    'openssl',
    [
      'req',
      '-x509',
      '-newkey',
      'ec',
      '-pkeyopt',
      'ec_paramgen_curve:P-256',
      '-nodes',
      '-keyout',
      'key.pem',
      '-out',
      'cert.pem',
      ...subject,
    ],
    { cwd: dir },
  ).done
  const site = await serve(t, dir, { token: 'sesame' })
  const [, port] = /HTTPS +port (\d+)/.exec(await site.server.summary())
  const url = `https://127.0.0.1:${port}`
  const curl = async (...args) =>
    (
      await start(t, 'curl', [
        '-s',
        '--noproxy',
        '*',
        '--cacert',
        join(dir, 'cert.pem'),
        '-H',
        'X-Forwarded-For: 192.0.2.9',
        ...args,
        `${url}/queue`,
      ]).done
    ).stdout
  t.match(await curl(), /needs .*Bearer/)
  t.equal(await curl('-H', 'Authorization: Bearer sesame'), '{}\n')
  t.equal(
    (await zygote(t, ['leases', '--server', url], { env: { NODE_EXTRA_CA_CERTS: join(dir, 'cert.pem') } }))
      .code,
    0,
  )
  t.equal((await zygote(t, ['leases', '--server', url])).code, 1, 'a certificate that is not trusted')
  matches(
    t,
    await site.get('/queue', { headers: { 'x-forwarded-for': '192.0.2.9', authorization: 'Bearer sesame' } }),
    { status: 403, text: phrase(port) },
  )
  t.same(
    [(await site.get('/queue')).status, (await http(site.url, '/chain')).status],
    [200, 200],
    'loopback and booting stay on plain HTTP',
  )
})

t.test('malformed HTTP neither hangs nor stops the server', async (t) => {
  const site = await serve(t, CELL)
  const requests = [
    '\0\xff\r\n\r\n',
    'GET * HTTP/1.1\r\nHost: x\r\n',
    'GET /%',
    'GET /cell/%ff/% HTTP/1.1\r\nHost: 999.1.1.1:99999\r\n',
    'GET /queue/% HTTP/1.1\r\nHost: localhost\r\n',
    'GET /chain HTTP/1.0\r\n',
    'CONNECT x:1 HTTP/1.1\r\n',
    'POST /cell/c/boot HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n',
    'GET /chain?serial[a]=1&mac=1&mac=2&nonce[]=1 HTTP/1.1\r\nHost: x\r\n',
  ]
  for (const request of requests) {
    const socket = connect(site.server.port, '127.0.0.1').on('error', () => undefined)
    await once(socket.end(`${request}\r\n`, 'latin1').resume(), 'close')
  }
  t.equal((await site.get('/healthz')).status, 200)
  t.same(
    site.log.lines.filter(({ level }) => level === 'error'),
    [],
  )
})
