import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { matches } from '../support/match.js'
import { BIN, http, makeSite, serve, start, zygote } from '../support/site.js'

t.setTimeout(240_000)
const SITE = { 'cells/burnin/boot.njk': '#!ipxe\n', 'cells/install/boot.njk': '#!ipxe\n' }
const ONE_LINE = /^zygote: [^\n]+\n$/

t.test('init writes a site that has no mistakes, and overwrites nothing', async (t) => {
  const dir = makeSite(t, { 'config/zygote.yml': '# mine\n' })
  matches(t, await zygote(t, ['init', dir]), { code: 0, stdout: /kept 1\b/ })
  t.same(
    [readFileSync(join(dir, 'config/zygote.yml'), 'utf8'), existsSync(join(dir, 'cells/hello/boot.njk'))],
    ['# mine\n', true],
  )
  matches(t, await zygote(t, ['check'], { cwd: dir }), { code: 0, stdout: /No mistakes/ })
})

t.test('a handler that the command runs has the same ZygoteError as the command', async (t) => {
  const dir = makeSite(t, {
    'config/zygote.yml': 'upstreams:\n  own: { url: "http://127.0.0.1:9/" }\n',
    'cells/own/boot.njk': '#!ipxe\necho same: {{ same }}\n',
    'cells/own/boot.js': `import { ZygoteError } from 'zygote-netboot'
      export default ({ upstreams }) => upstreams.own.text('../up').catch((error) => ({ same: error instanceof ZygoteError }))`,
  })
  matches(t, await zygote(t, ['render', 'own'], { cwd: dir }), { code: 0, stdout: /same: true/i })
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
  matches(t, await zygote(t, ['leases'], { env: { ZYGOTE_SERVER: url } }), {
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
  matches(t, await zygote(t, ['queue', 'add', '--help']), { code: 0, stdout: /Examples:/ })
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
    matches(t, await zygote(t, ['restore', '-', '--server', to.url], { input }), {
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

t.test('the reference of the command line has every command and flag', async (t) => {
  const { createProgram } = await import('../../dist/cli/main.js')
  const reference = readFileSync(new URL('../../docs/cli.md', import.meta.url), 'utf8')
  const words = (command, name) => [
    ...command.options.map(({ long }) => long),
    ...command.commands.flatMap((child) => [
      ...(child.commands.length > 0 ? [] : [`${name} ${child.name()}`]),
      ...words(child, `${name} ${child.name()}`),
    ]),
  ]
  t.same(
    words(createProgram(), 'zygote').filter((word) => !reference.includes(word) && !word.includes('__')),
    [],
  )
})
