import { execFile, execFileSync } from 'node:child_process'
import dns from 'node:dns/promises'
import { once } from 'node:events'
import { copyFileSync, mkdirSync, readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { createServer as createTlsServer } from 'node:https'
import { syncBuiltinESMExports } from 'node:module'
import net from 'node:net'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import t from 'tap'
import { httpCall } from '../../dist/net/http-client.js'
import { proxyFor } from '../../dist/net/http-proxy.js'

// curl is the standard: both get the same environment, and must save the same bytes or both fail.

const dir = t.testdir()
const [cert, key, hashed] = ['cert.pem', 'key.pem', 'hashed'].map((name) => join(dir, name))
const making = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=mirror -addext'
const names = 'subjectAltName=DNS:mirror.test,IP:127.0.0.1'
execFileSync('openssl', [...making.split(' '), names, '-keyout', key, '-out', cert], { stdio: 'ignore' })
mkdirSync(hashed)
copyFileSync(cert, join(hashed, 'cert.pem'))
execFileSync('openssl', ['rehash', hashed])
const pem = { cert: readFileSync(cert), key: readFileSync(key) }

async function listening(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => server.close().closeAllConnections())
  return `127.0.0.1:${server.address().port}`
}

function answer({ url, headers }, response) {
  if (url === '/moved') response.writeHead(302, { location: Buffer.from('/é').toString('latin1') }).end()
  else if (url === '/a.gz') response.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync('packed'))
  else response.end(`${url.toLowerCase()} ${headers.host} ${headers.authorization}`)
}
const plain = await listening(createServer(answer))
const secure = await listening(createTlsServer(pem, answer))

const allowed = ({ headers }) => headers['proxy-authorization'] === `Basic ${btoa('me:p@ss')}`
const asProxy = (server) =>
  server
    .on('request', (request, response) =>
      allowed(request) ? answer(request, response) : response.writeHead(407).end(),
    )
    .on('connect', (request, near) => {
      near.on('error', () => undefined)
      if (!allowed(request)) return near.end('HTTP/1.1 407 No\r\n\r\n')
      const far = net.connect(Number(secure.split(':')[1]), '127.0.0.1').on('error', () => near.destroy())
      near.write('HTTP/1.1 200 OK\r\n\r\n')
      near.pipe(far).pipe(near)
    })
const address = await listening(asProxy(createServer()))
const proxy = `me:p%40ss@${address}`
const tlsProxy = `https://me:p%40ss@${await listening(asProxy(createTlsServer(pem)))}`

// RFC 1928, with no authentication. It knows one name.
const socksServer = net.createServer(async (near) => {
  near.on('error', () => undefined)
  await once(near, 'data')
  near.write(Buffer.of(5, 0))
  const [asked] = await once(near, 'data')
  if (!asked.includes('mirror.test')) return near.end(Buffer.of(5, 4, 0, 1, 0, 0, 0, 0, 0, 0))
  const far = net.connect(
    (asked.readUInt16BE(asked.length - 2) === 443 ? secure : plain).split(':')[1],
    '127.0.0.1',
  )
  near.write(Buffer.of(5, 0, 0, 1, 0, 0, 0, 0, 0, 0))
  near.pipe(far.on('error', () => near.destroy())).pipe(near)
})
await once(socksServer.listen(0, '127.0.0.1').unref(), 'listening')
const socks = `socks5h://127.0.0.1:${socksServer.address().port}`

const DOWNLOAD = `
  import { readFileSync } from 'node:fs'
  import { download } from '${new URL('../../dist/download/download.js', import.meta.url)}'
  await download(process.argv[1], process.argv[2], undefined, () => {})
  process.stdout.write(readFileSync(process.argv[2]))`

const saved = (program, args, env) =>
  new Promise((resolve) =>
    execFile(program, args, { env: { PATH: process.env.PATH, ...env }, encoding: 'latin1' }, (error, out) =>
      resolve(error ? undefined : out),
    ),
  )

t.test('a download gets what curl gets', async (t) => {
  const trusting = { SSL_CERT_FILE: cert }
  for (const [url, env, works] of [
    ['http://mirror.test/a?b', { http_proxy: `http://${proxy}` }, true],
    ['http://mirror.test/a', { ALL_PROXY: proxy, no_proxy: 'ror.test' }, true],
    ['http://mirror.test/a', { http_proxy: address }, false],
    ['https://mirror.test/a', { HTTPS_PROXY: proxy, ...trusting }, true],
    ['https://mirror.test/a', { https_proxy: tlsProxy, ...trusting }, true],
    ['https://other.test/a', { https_proxy: proxy, ...trusting }, false],
    ['https://mirror.test/a', { https_proxy: address, ...trusting }, false],
    ['http://mirror.test/a', { all_proxy: socks }, true],
    ['https://mirror.test/a', { all_proxy: socks, ...trusting }, true],
    ['http://other.test/a', { all_proxy: socks }, false],
    [`https://${secure}/a`, {}, false],
    [`https://${secure}/a`, { SSL_CERT_DIR: hashed }, true],
    [`http://${plain}/a.gz`, {}, true],
    [`http://me:p%40ss@${plain}/moved`, {}, true],
  ]) {
    const [ours, curls] = await Promise.all([
      saved(process.execPath, ['--input-type=module', '-e', DOWNLOAD, url, join(dir, 'saved')], env),
      saved('curl', ['-qfsL', '--proxy-cacert', cert, url], env),
    ])
    t.strictSame([ours, ours !== undefined], [curls, works], `${url} with ${Object.keys(env)}`)
  }
})

t.test('which requests go to the proxy', async (t) => {
  const port = (url, env) => proxyFor(new URL(url), env)?.port
  const env = { all_proxy: 'p', no_proxy: '.a.test, B.test,198.51.100.0/24,2001:db8::1' }
  for (const host of [
    'a.test',
    'x.b.test.',
    '198.51.100.9',
    '[2001:db8::1]',
    'localhost',
    '127.0.0.2',
    '[::1]',
  ])
    t.equal(port(`http://${host}`, env), undefined, host)
  for (const host of ['aa.test', '198.51.101.9']) t.equal(port(`http://${host}`, env), 1080, host)
  t.equal(port('http://a.test', { http_proxy: 'p:80/' }), 80)
  t.equal(port('http://a.test', { HTTP_PROXY: 'p' }), undefined)
  t.equal(port('http://a.test', { http_proxy: 'p', NO_PROXY: '*' }), undefined)
})

t.test('a slow address is waited for, and each failure is named', async (t) => {
  const [{ lookup }, { connect }] = [dns, net]
  t.teardown(() => {
    Object.assign(dns, { lookup })
    Object.assign(net, { connect })
    syncBuiltinESMExports()
  })
  dns.lookup = async () => ['127.0.0.1', '127.0.0.2'].map((address) => ({ address, family: 4 }))
  net.connect = (options) => {
    const socket = new net.Socket()
    setTimeout(() => socket.connect(options), options.host === '127.0.0.1' ? 400 : 0)
    return socket
  }
  syncBuiltinESMExports()
  const call = (port) =>
    httpCall({ method: 'GET', url: new URL(`http://localhost:${port}`), timeout: 30_000 })
  t.equal((await call(plain.split(':')[1])).status, 200)
  const closed = net.createServer().listen(0, '127.0.0.1')
  await once(closed, 'listening')
  const { port } = closed.address()
  closed.close()
  await t.rejects(call(port), /ECONNREFUSED/)
})
