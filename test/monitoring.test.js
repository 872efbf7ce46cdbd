import { createHmac } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { text } from 'node:stream/consumers'
import t from 'tap'
import { Secrets } from '../dist/base/hidden.js'
import { createLogger } from '../dist/base/log.js'
import { BMC_ACCESS, BMC_PASSWORD, BMC_USER, startBmc } from './support/redfish.js'
import { BIN, http, makeSite, start, until, zygote } from './support/site.js'
import { callback, CELLS, dell, storySite } from './support/story.js'

/** A server that keeps what it is sent. `statusOf` may return undefined, for no answer at all. */
async function receiver(t, statusOf = () => 200) {
  const got = []
  const server = createServer(async (request, response) => {
    const body = await text(request)
    const status = statusOf(
      got.push({ path: request.url, headers: request.headers, body, json: body && JSON.parse(body) }),
    )
    if (status) response.writeHead(status).end(JSON.stringify(request.headers))
  }).listen(0, '127.0.0.1')
  await once(server, 'listening')
  t.teardown(() => server.close().closeAllConnections())
  return { got, url: `http://127.0.0.1:${server.address().port}` }
}

t.test('a log line is readable on a terminal and JSON elsewhere', async (t) => {
  const logged = (isTTY) => {
    let output = ''
    const log = createLogger({ colour: false, stream: { isTTY, write: (line) => (output += line) } })
    log.warn({ machine: 'DEL-1', event: 'note' }, 'one\nline\x1b[2J')
    return output
  }
  t.match(logged(true), /^\d\d:\d\d:\d\d {2}DEL-1 {2}warn: one line \[2J\n$/)
  t.match(JSON.parse(logged(false)), { level: 'warn', machine: 'DEL-1', event: 'note', time: /^\d{4}-/ })
})

t.test('secrets are hidden wherever they stand, and ordinary words are spared', async (t) => {
  const secrets = new Secrets()
  secrets.learn(['root', 'long-secret', 'long-secret-too', 'pässwörd'])
  t.equal(
    secrets.hide('root chroot xlong-secret-toolong-secret pässwörd'),
    '[hidden] chroot x[hidden][hidden] [hidden]',
  )
  t.equal(
    secrets.hide(`boot%3Dj7-${'a'.repeat(32)} postgres://u:p@ss@db/x`),
    'boot%3Dj7-[hidden] postgres://u:[hidden]@db/x',
  )
  t.same(secrets.hideWithin({ a: [{ b: 'root' }], n: 1 }), { a: [{ b: '[hidden]' }], n: 1 })
})

t.test('under DEBUG the log holds whole exchanges and no secret', async (t) => {
  const [echo, bmc] = [await receiver(t, () => 200), await startBmc(t)]
  const refusing = await receiver(t, () => 403)
  const env = { DEBUG: '1', ZYGOTE_TOKEN: 'admin-0123456789', INVENTORY: 'Bearer upstream-0123456789' }
  const dir = makeSite(t, {
    ...CELLS,
    'config/zygote.yml': `${BMC_ACCESS}
hosts: [{ name: one, serial: CN1, bmc: { url: "${bmc.url}" } }]
upstreams: { inventory: { url: "${echo.url}", public: true, headers: { X-Odd: { env: INVENTORY } } } }
webhooks: [{ url: "${refusing.url}/hook-0123456789" }]`,
    'cells/leak/boot.js': `export default () => { throw new Error('rejected ' + process.env.ZYGOTE_TOKEN + ${JSON.stringify(` ${BMC_PASSWORD}`)}) }`,
  })
  const server = start(t, process.execPath, [BIN, 'serve', '--dir', dir, '--port', '0'], { env })
  const [url] = await server.waitFor(/http:\/\/127\.0\.0\.1:\d+/)
  const headers = { authorization: `Bearer ${env.ZYGOTE_TOKEN}`, 'x-forwarded-for': '192.0.2.9' }

  const job = { machine: 'one', cell: 'burnin', params: { root_password: 'param-0123456789' } }
  await http(url, '/api/jobs', { method: 'POST', headers, json: { jobs: job } })
  const script = (await http(url, `/chain?${new URLSearchParams(dell(1))}`)).text
  const [, token] = /j1-([0-9a-f]{32})/.exec(script)
  const cell = await http(url, `/cell/burnin/boot?boot=j1-${token}`)
  await http(url, callback(cell.text, 'done'), {
    method: 'POST',
    headers: { referer: callback(cell.text, 'done') },
  })
  t.match(
    (await http(url, '/upstream/inventory/x')).text,
    'upstream-0123456789',
    'the upstream echoes its credential',
  )
  await http(url, '/api/machines/one/power', { method: 'POST', json: { action: 'on' } })
  for (const path of [
    '/cell/leak/boot',
    '/api/backup',
    `/ui?t=${env.ZYGOTE_TOKEN}`,
    `/x?y=${encodeURIComponent(BMC_PASSWORD)}`,
  ])
    await http(url, path)
  await server.waitFor(/did not get job.done/)
  await server.stop()

  t.match(server.stderr, /"body":"#!ipxe\\necho http[^"]*j1-\[hidden\]\/done/)
  t.match(server.stderr, 'rejected [hidden] [hidden]')
  t.ok(
    server.stderr
      .trim()
      .split('\n')
      .every((line) => JSON.parse(line).msg),
  )
  for (const secret of [
    'admin-0123',
    'upstream-0123',
    'hook-0123',
    'param-0123',
    'bmc-s3cret',
    btoa(`${BMC_USER}:${BMC_PASSWORD}`),
    token,
  ])
    t.notOk(server.output.includes(secret), secret)
})

t.test("a database's password is not printed when it cannot be reached", async (t) => {
  const closed = createServer().listen(0, '127.0.0.1')
  await once(closed, 'listening')
  const env = {
    DEBUG: '1',
    ZYGOTE_STORE: `postgres://zygote:db-0123456789@127.0.0.1:${closed.address().port}/zygote`,
  }
  closed.on('connection', (socket) => socket.destroy())
  t.teardown(() => closed.close())
  const { output, code } = await zygote(t, ['serve', '--dir', makeSite(t), '--port', '0'], { env })
  t.equal(code, 1)
  t.match(output, '127.0.0.1')
  t.notMatch(output, 'db-0123')
})

t.test('/metrics counts events, machines and jobs', async (t) => {
  const site = await storySite(t)
  await site.burn(dell(1), 'done')
  await site.burn(dell(2), 'fail')
  await site.queue('cn2', 'install')
  await site.get('/metrics')
  const { headers, text } = await site.get('/metrics')
  t.match(headers['content-type'], /^text\/plain.*version=0\.0\.4/)
  for (const line of [
    '# TYPE zygote_events_total counter',
    'zygote_events_total{kind="new"} 2',
    'zygote_events_total{kind="started"} 2',
    'zygote_events_total{kind="stall"} 0',
    'zygote_machines{stage="done"} 1',
    'zygote_jobs{state="failed"} 1',
    'zygote_jobs{state="queued"} 1',
    'zygote_healthy 1',
  ])
    t.ok(text.split('\n').includes(line), line)
  t.equal((await site.get('/metrics', { headers: { 'x-forwarded-for': '192.0.2.9' } })).status, 401)
})

t.test('webhooks tell of new machines and ended jobs, once, in order and signed', async (t) => {
  const [all, chosen] = [await receiver(t), await receiver(t)]
  const site = await storySite(t, {
    'config/zygote.yml': `
webhooks:
  - { url: "${all.url}/hook", secret: signing-key, headers: { X-Team: lab } }
  - { url: "${chosen.url}", events: [machine.identified, job.started] }`,
  })
  await site.burn(dell(1), 'done', { result: { passes: 3 } })
  await site.burn(dell(1), 'fail', { message: '<!channel> too hot for signing-key' })
  await site.server.stop()
  t.match(
    all.got.map(({ json }) => json),
    [
      { event: 'machine.new', machine: { sku: 'DEL-CN1', macs: [dell(1).mac] }, job: null },
      { event: 'job.done', text: 'DEL-CN1: Finished job 1 (burnin)', job: { id: 1, result: { passes: 3 } } },
      { event: 'job.failed', text: /^[^<]*too hot for \[hidden\]/, job: { message: '<!channel> too hot' } },
    ],
  )
  t.equal(all.got.length, 3)
  for (const { headers, body } of all.got) {
    t.match(headers, {
      'x-team': 'lab',
      'x-zygote-signature': `sha256=${createHmac('sha256', 'signing-key').update(body).digest('hex')}`,
    })
    t.notMatch(body, /j\d-[0-9a-f]{32}/, 'no job token')
  }
  t.same(
    chosen.got.map(({ json }) => json.event),
    ['machine.identified', 'job.started', 'job.started'],
  )
})

t.test('a webhook is tried again, and one that hangs holds up nothing', async (t) => {
  const [flaky, silent] = [
    await receiver(t, (nth) => (nth === 1 ? 503 : 200)),
    await receiver(t, () => undefined),
  ]
  const site = await storySite(t, {
    'config/zygote.yml': `webhooks: [{ url: "${silent.url}" }, { url: "${flaky.url}" }, { url: { env: ZYGOTE_TEST_UNSET } }]`,
  })
  t.equal((await site.burn(dell(1), 'done')).status, 200)
  await until('the deliveries', () => flaky.got.length === 3)
  t.same(
    flaky.got.map(({ json }) => json.event),
    ['machine.new', 'machine.new', 'job.done'],
  )
  t.equal(flaky.got[0].json.id, flaky.got[1].json.id)
  t.ok(site.log.has(/did not get machine.new in 1 try: It needs the environment variable ZYGOTE_TEST_UNSET/))
  await site.server.stop()
  t.ok(site.log.has(/missed 1 event, because the server stopped/))
})

t.test('check names the line of a faulty webhook, and does not quote its URL', async (t) => {
  const dir = makeSite(t, {
    'config/zygote.yml': 'webhooks:\n  - url: chat.example/key-0123\n    events: [job.finished]',
  })
  const { stdout } = await zygote(t, ['check', '--dir', dir])
  t.match(stdout, /zygote.yml:2: webhooks.url must be an http[^]*zygote.yml:3: .*job.done/)
  t.notMatch(stdout, 'key-0123')
})
