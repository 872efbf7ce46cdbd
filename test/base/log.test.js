import { once } from 'node:events'
import { createServer } from 'node:http'
import t from 'tap'
import { Secrets } from '../../dist/base/hidden.js'
import { createLogger } from '../../dist/base/log.js'
import { matches, phrase } from '../support/match.js'
import { BMC_ACCESS, BMC_PASSWORD, BMC_USER, startBmc } from '../support/redfish.js'
import { BIN, http, makeSite, start, zygote } from '../support/site.js'
import { receiver } from '../support/webhook-receiver.js'
import { callback, CELLS, dell } from '../support/history-site.js'

t.test('a log line is readable on a terminal and JSON elsewhere', async (t) => {
  const logged = (isTTY) => {
    let output = ''
    const log = createLogger({ colour: false, stream: { isTTY, write: (line) => (output += line) } })
    log.warn({ machine: 'DEL-1', event: 'note' }, 'one\nline\x1b[2J')
    return output
  }
  t.match(logged(true), /^\d\d:\d\d:\d\d {2}DEL-1 {2}warn: one line \[2J\n$/)
  matches(t, JSON.parse(logged(false)), { level: 'warn', machine: 'DEL-1', event: 'note', time: /^\d{4}-/ })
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
    phrase('upstream-0123456789'),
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
  t.match(server.stderr, phrase('rejected [hidden] [hidden]'))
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
  t.match(output, phrase('127.0.0.1'))
  t.notMatch(output, 'db-0123')
})
