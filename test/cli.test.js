import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { Server } from '../dist/index.js'
import { BIN, http, makeSite, serve, start, until, zygote } from './support/site.js'

t.setTimeout(240_000)
const SITE = { 'cells/burnin/boot.njk': '#!ipxe\n', 'cells/install/boot.njk': '#!ipxe\n' }
const ONE_LINE = /^zygote: [^\n]+\n$/

t.test('init writes a site that has no mistakes, and overwrites nothing', async (t) => {
  const dir = makeSite(t, { 'config/zygote.yml': '# mine\n' })
  t.match(await zygote(t, ['init', dir]), { code: 0, stdout: /kept 1/ })
  t.same(
    [readFileSync(join(dir, 'config/zygote.yml'), 'utf8'), existsSync(join(dir, 'cells/hello/boot.njk'))],
    ['# mine\n', true],
  )
  t.match(await zygote(t, ['check'], { cwd: dir }), { code: 0, stdout: /No mistakes/ })
})

t.test('serve with no interface serves HTTP on loopback and says how to go on', async (t) => {
  const dir = makeSite(t, SITE)
  const server = start(t, process.execPath, [BIN, 'serve', '--port', '0'], { cwd: dir })
  await server.waitFor(/Logs .*\n/)
  t.match(
    server.stdout,
    new RegExp(
      `HTTP +http://127.0.0.1:\\d+\\n[^]*--interface <name>[^]*State +${dir}/state\\n[^]*Logs +standard error`,
    ),
  )
  const [url, port] = /http:\/\/127.0.0.1:(\d+)/.exec(server.stdout)
  t.equal((await http(url, '/healthz')).status, 200)

  const refusals = [
    [['--dir', makeSite(t), '--port', port], /TCP port \d+ is already in use.*--port/],
    [['--dir', dir, '--port', '0'], /already in use by another Zygote \(process \d+\)/],
    [['--dir', join(dir, 'absent')], /no folder .*zygote init/],
    [['--dir', makeSite(t), '--port', '0', '--interface', 'zygote-none0'], /no interface "zygote-none0"/],
    [['--dir', makeSite(t), '--address', '192.0.2.1/24'], /--address needs exactly one --interface/],
  ]
  for (const [args, message] of refusals) {
    const { code, stderr } = await zygote(t, ['serve', ...args])
    t.same([code, message.test(stderr), ONE_LINE.test(stderr)], [1, true, true], stderr)
  }
  t.equal((await server.stop()).code, 0)
  t.match(await zygote(t, ['leases'], { env: { ZYGOTE_SERVER: url } }), {
    code: 1,
    stderr: /^zygote: Cannot reach Zygote at .*zygote serve.*\n$/,
  })
})

t.test('wrong usage exits 2, and help 0', async (t) => {
  const wrong = [
    [],
    ['nope'],
    ['queue', 'add', 'x'],
    ['queue', 'add', 'x', 'a=b'],
    ['queue', 'add', 'x', 'c', 'a:=no'],
    ['serve', '--mode', 'x'],
    ['serve', '--address', '1.2.3.4'],
  ]
  for (const args of wrong) t.equal((await zygote(t, args)).code, 2, args.join(' '))
  t.match(await zygote(t, ['queue', 'add', '--help']), { code: 0, stdout: /Examples:/ })
})

t.test('queue add, list, remove and clear', async (t) => {
  const site = await serve(t, SITE)
  const queued = async () =>
    JSON.parse((await site.cli('queue', 'list', '--json')).stdout).map(
      ({ id, machine, cell }) => `${id} ${machine} ${cell}`,
    )
  t.match(
    await site.cli(
      'queue',
      'add',
      'A/1,B2',
      'C3',
      'burnin',
      'serial=007',
      'hours:=4',
      'eq=a=b',
      '--until',
      'done',
    ),
    { code: 0, stdout: /Queued job 3: burnin for C3/ },
  )
  t.strictSame((await site.get('/queue/A%2F1')).json, [
    { serial: '007', hours: 4, eq: 'a=b', selected_cell: 'burnin' },
  ])
  t.match(JSON.parse((await site.cli('queue', 'add', 'B2', 'install', '--json')).stdout), [
    { id: 4, until: 'started' },
  ])
  t.match(await site.cli('queue', 'add', 'B2,D4', 'instal'), {
    code: 1,
    stderr: /Did you mean "install"\? Nothing was queued/,
  })
  t.match(
    (await site.cli('queue', 'list', 'b2')).stdout,
    /^JOB +MACHINE +CELL +STATE.*\n2 +B2 +burnin +queued .*hours=4.*\n4 +B2 +install /,
  )
  t.match(await site.cli('queue', 'remove', 'B2'), { code: 1, stderr: /job 2 \(burnin\), job 4 \(install\)/ })
  for (const args of [
    ['remove', 'B2', 'burnin'],
    ['remove', '3'],
    ['clear', 'a/1'],
  ])
    t.equal((await site.cli('queue', ...args)).code, 0)
  t.same(await queued(), ['4 B2 install'])
  t.match(await site.cli('queue', 'remove', '3'), { code: 1, stderr: /not in any queue/ })
  t.same(
    [(await site.cli('leases')).stdout, (await site.cli('leases', '--json')).stdout],
    ['No address is leased.\n', '[]\n'],
  )
})

t.test('backup and restore work on a running server', async (t) => {
  const [from, to] = [await serve(t, SITE), await serve(t, SITE)]
  const file = join(from.dir, 'backup')
  await from.post('/queue/SN1/burnin', { json: { n: [1] } })
  await from.post('/queue/SN1/install')
  await from.boot({ serial: 'SN2' })
  t.equal((await from.cli('backup', file)).code, 0)
  await to.post('/queue/OLD/install')

  const whole = readFileSync(file)
  for (const input of [
    whole.subarray(0, -30),
    Buffer.from('junk'),
    Buffer.from(whole.toString().replace('SN1', 'SN9')),
  ]) {
    t.match(await zygote(t, ['restore', '-', '--server', to.url], { input }), {
      code: 1,
      stderr: /not a whole backup.*Nothing was changed/,
    })
  }
  t.same(Object.keys((await to.get('/queue')).json), ['OLD'])
  const { previous } = JSON.parse((await to.cli('restore', file, '--json')).stdout)
  await to.server.stop()
  const again = await serve(t, to.dir)
  for (const path of ['/queue', '/api/machines'])
    t.same((await again.get(path)).json, (await from.get(path)).json, path)
  await again.cli('restore', previous)
  t.same(Object.keys((await again.get('/queue')).json), ['OLD'], 'what was replaced can be brought back')
})

t.test('the library: run() lasts until stop(), and a failed start leaves nothing open', async (t) => {
  const cells = join(makeSite(t, SITE), 'cells')
  const taken = await serve(t)
  await t.rejects(new Server({ cells, port: taken.server.port, log: false }).start(), /already in use/)
  await t.rejects(new Server({ cells, mode: 'half', log: false }).start(), /--mode must be auto/)
  const server = new Server({ cells, port: 0, log: false })
  let ended = false
  const running = server.run().then(() => (ended = true))
  await server.start()
  t.same([(await http(server.url, '/cell/burnin/boot')).text, ended], ['#!ipxe\n', false])
  await server.stop()
  await running
  await until('a second start', () => server.start())
  t.equal((await http(server.url, '/healthz')).status, 200)
  await server.stop()
})
