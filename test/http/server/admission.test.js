// Each limit, against a server whose heap is capped.
import { once } from 'node:events'
import { readFileSync, truncateSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import t from 'tap'
import { LONGEST_QUEUE } from '../../../dist/jobs/queues.js'
import { MOST_CONNECTIONS, MOST_CONNECTIONS_PER_CLIENT } from '../../../dist/http/server/admission.js'
import { matches } from '../../support/match.js'
import { BIN, http, makeSite, start, until } from '../../support/site.js'

t.setTimeout(240_000)
const MANY_FILES =
  Number(
    /open files +(\d+)/.exec(
      process.platform === 'linux' ? readFileSync('/proc/self/limits', 'utf8') : '',
    )?.[1] ?? 0,
  ) > 10_000
const manyFiles = {
  timeout: 120_000,
  skip: !MANY_FILES && 'needs Linux, and more than 10,000 open files (ulimit -n)',
}

async function capped(t) {
  const dir = makeSite(t, { 'cells/c/boot.njk': '#!ipxe\n', 'assets/image': '' })
  truncateSync(join(dir, 'assets/image'), 200_000_000)
  const server = start(t, process.execPath, [
    '--max-old-space-size=128',
    BIN,
    'serve',
    '--dir',
    dir,
    '--port',
    '0',
  ])
  const [url, port] = await server.waitFor(/http:\/\/127.0.0.1:(\d+)/)
  async function open(text = '', localAddress = '127.0.0.1') {
    const socket = connect({ port: Number(port), host: '127.0.0.1', localAddress }).on(
      'error',
      () => undefined,
    )
    t.teardown(() => socket.destroy())
    await once(socket, 'connect')
    socket.write(text)
    return socket
  }
  const megabytes = () =>
    Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${server.child.pid}/status`, 'utf8'))[1]) / 1000
  return {
    server,
    open,
    megabytes,
    get: (path, more) => http(url, path, more),
    post: (path, more) => http(url, path, { method: 'POST', ...more }),
  }
}

const firstOf = async (socket) => String(await once(socket, 'data'))

t.test('bodies, nesting, fields and queue length', async (t) => {
  const site = await capped(t)
  for (const path of ['/cell/c/boot', '/queue/A/c']) {
    t.match(
      await firstOf(
        await site.open(`POST ${path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9999999999\r\n\r\n`),
      ),
      /413[^]*limit of 1 MB/,
      'before any of it is sent',
    )
    matches(
      t,
      await site.post(path, {
        body: 'a'.repeat(1_100_000),
        headers: { 'transfer-encoding': 'chunked', connection: 'keep-alive' },
      }),
      { status: 413 },
    )
    matches(t, await site.post(path, { form: `${'{"a":'.repeat(100_000)}1${'}'.repeat(100_000)}` }), {
      status: 400,
      text: /at most 32 levels/,
    })
    matches(t, await site.post(path, { form: `a${'[a]'.repeat(50)}=1` }), {
      status: 400,
      text: /at most 32 levels/,
    })
    matches(t, await site.post(path, { form: 'a=1&'.repeat(5000) }), {
      status: 413,
      text: /at most 1000 fields/,
    })
  }
  t.equal((await site.get(`/chain?serial=${'a'.repeat(5000)}`)).status, 413)
  t.equal(
    (await site.post('/queue/bulk', { json: { A: Array(LONGEST_QUEUE).fill({ selected_cell: 'c' }) } }))
      .status,
    200,
  )
  matches(t, await site.post('/queue/A/c'), { status: 409, text: /limit of 10000 jobs/ })
  t.equal((await site.get('/queue/A')).json.length, LONGEST_QUEUE)
})

t.test('connections, for one client and in all', manyFiles, async (t) => {
  const site = await capped(t)
  const fill = async (from, count) => {
    const sockets = []
    while (sockets.length < count)
      sockets.push(
        await site
          .open('GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n', from)
          .then(async (socket) => (await firstOf(socket), socket)),
      )
    return sockets
  }
  const [first] = await fill('127.0.0.2', MOST_CONNECTIONS_PER_CLIENT)
  matches(t, await site.get('/healthz', { localAddress: '127.0.0.2' }), {
    status: 503,
    text: /limit is 2048 for a client/,
  })
  t.equal((await site.get('/healthz')).status, 200, 'others are served')
  await Promise.all([3, 4, 5].map((n) => fill(`127.0.0.${n}`, MOST_CONNECTIONS / 4)))
  await fill('127.0.0.6', 64)
  t.equal((await site.get('/healthz')).status, 503)
  first.destroy()
  t.ok(await until('room', async () => (await site.get('/healthz')).status === 200))
})

t.test('slow clients are cut off, and hold little memory meanwhile', manyFiles, async (t) => {
  const site = await capped(t)
  const dribbling = await site.open('GET /chain HTTP/1.1\r\nHo')
  const cutOff = firstOf(dribbling)
  const before = site.megabytes()
  for (let n = 0; n < 300; n++)
    await once(await site.open('GET /assets/image HTTP/1.1\r\nHost: x\r\n\r\n'), 'readable')
  for (let n = 0; n < 64; n++)
    await site.open(
      `POST /cell/c/boot HTTP/1.1\r\nHost: x\r\nContent-Length: 1000000\r\n\r\n${'a'.repeat(900_000)}`,
    )
  const large = () => site.post('/cell/c/boot', { form: `a=${'a'.repeat(20_000)}` }).catch(() => ({}))
  matches(t, await until('the refusal', async () => (await large()).text?.match(/Too many uploads.*/)), [
    /limit is 64 MB/,
  ])
  t.equal((await site.post('/cell/c/boot', { form: 'a=1' })).status, 200, 'a small body still passes')
  t.ok(site.megabytes() - before < 200, `it grew by ${Math.round(site.megabytes() - before)} MB`)
  t.match(await cutOff, /^HTTP\/1.1 408\b/)
})

t.test('SIGTERM lets a transfer finish, and does not wait for a stalled one', async (t) => {
  const site = await capped(t)
  const request = 'GET /assets/image HTTP/1.1\r\nHost: x\r\n\r\n'
  const [moving, stalled] = [await site.open(request), await site.open(request)]
  await Promise.all([moving, stalled].map((socket) => once(socket, 'readable')))
  const stopped = site.server.stop('SIGTERM')
  await until('the listener to close', () =>
    site.get('/healthz').then(
      () => false,
      () => true,
    ),
  )
  await once(moving.on('data', () => undefined).resume(), 'end')
  t.ok(moving.bytesRead > 200_000_000)
  t.equal((await stopped).code, 0)
})
