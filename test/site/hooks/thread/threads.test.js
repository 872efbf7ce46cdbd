// A site's code in a running server. It waits in busy loops for files that the test makes, so that order is certain.
import { existsSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { matches } from '../../../support/match.js'
import { BIN, http, makeSite, serve, start, until, writeFiles } from '../../../support/site.js'

t.setTimeout(300_000)

const FLAGS = {
  'cells/_lib/flags.js': `import { existsSync, writeFileSync } from 'node:fs'
    const at = (name) => new URL('../../' + name, import.meta.url)
    export const raise = (name) => writeFileSync(at(name), '')
    export const isUp = (name) => existsSync(at(name))`,
}
const USES_FLAGS = "import { isUp, raise } from '../_lib/flags.js'\n"
const COUNTER = { 'cells/c/count.js': 'let calls = 0; export default () => String(++calls)' }
const raised = (site, name) => until(name, () => existsSync(join(site.dir, name)))
const text = async (site, action) => (await site.get(`/cell/c/${action}`)).text
const threadCount = () => process.report.getReport().workers.length

t.test('a site with no code starts no thread, and none outlives its server', async (t) => {
  const before = threadCount()
  const site = await serve(t, { 'cells/c/boot.njk': 'plain' })
  t.equal(threadCount(), before)
  writeFiles(site.dir, COUNTER)
  t.equal(await text(site, 'count'), '1')
  t.equal(threadCount(), before + 1)
  await site.server.stop()
  await until('the thread to end', () => threadCount() === before)
})

t.test('the server answers while a handler or the identifier computes', async (t) => {
  const computes = (name) => `await null; raise('${name}'); while (!isUp('${name}-over'));`
  const site = await serve(t, {
    ...FLAGS,
    'config/zygote.yml': 'handlers: { timeout: 60s }',
    'config/identifier.js': `${USES_FLAGS.replace('../', '../cells/')}export default async () => { ${computes('identifier')} }`,
    'cells/c/slow.js': `${USES_FLAGS}export default async () => { ${computes('handler')} return 'late' }`,
    'cells/c/boot.njk': 'plain',
  })
  for (const [name, path] of Object.entries({ handler: '/cell/c/slow', identifier: '/chain?serial=A' })) {
    const slow = site.get(path)
    await raised(site, name)
    t.equal(await text(site, 'boot'), 'plain', name)
    writeFiles(site.dir, { [`${name}-over`]: '' })
    t.equal((await slow).status, 200)
  }
})

t.test('a template gets the very values that its handler made', async (t) => {
  process.env.ZYGOTE_TEST_LATE = 'early'
  const site = await serve(t, {
    'cells/c/rich.js': `class Disk { #size = 4; get size() { return this.#size } twice() { return 2 * this.#size } }
      export default ({ params, opts, request, cell_url, signal }) => {
        params.added = 'changed'
        opts.own = request.body.readUInt8(0)
        return { disk: new Disk(), when: new Date(0), map: new Map([['k', 'v']]), shout: (word) => word.toUpperCase(),
          link: cell_url('c/next', { a: 1 }), env: process.env.ZYGOTE_TEST_LATE, aborted: signal.aborted }
      }`,
    'cells/c/rich.njk': `{{ disk.size }} {{ disk.twice() }} {{ when.toISOString() }} {{ map.get('k') }} {{ shout('a') }} {{ params.added }} {{ opts.own }} {{ link }} {{ env }} {{ aborted }}`,
    'cells/c/keys.sh.js': 'export default () => ({})',
    'cells/c/keys.sh.njk':
      '#!/bin/sh\n{% for key, value in params.o %}echo {{ key }} {{ value }}{% endfor %}',
    'cells/c/exports.js': `import { Identifier } from 'zygote-netboot'
      import * as all from 'zygote-netboot'
      export default () => [all.Identifier === Identifier, typeof all.Server].join()`,
    'cells/c/bytes.js': 'export default ({ request }) => request.body.subarray(1)',
  })
  process.env.ZYGOTE_TEST_LATE = 'late'
  t.equal(await text(site, 'exports'), 'true,function')
  t.equal(
    (await site.post('/cell/c/rich', { body: 'A' })).text,
    `4 8 1970-01-01T00:00:00.000Z v A changed 65 ${site.url}/cell/c/next?a=1 late false`,
  )
  t.equal(
    (await site.post('/cell/c/keys.sh', { json: { o: { 'a;b': 'c;d' } } })).text,
    "#!/bin/sh\necho 'a;b' 'c;d'",
  )
  t.strictSame([...(await site.post('/cell/c/bytes', { body: Buffer.from([1, 0, 255]) })).bytes], [0, 255])
})

t.test('exits and stray errors cost their request, and modules keep their state', async (t) => {
  const mistakes = {
    exits: ['process.exit(3)', /^cells\/c\/exits.js:2: It called process.exit\(3\)/],
    'exits-later': [
      'setTimeout(() => process.exit())',
      /^cells\/c\/exits-later.js:2: It called process.exit\(\)/,
    ],
    throws: ['setTimeout(() => { throw new Error("late") })', /^cells\/c\/throws.js:2: late\.$/m],
    rejects: ['setTimeout(async () => { throw new Error("later") })', /^cells\/c\/rejects.js:2: later\.$/m],
    waits: ['signal.onabort = () => raise("aborted")', /^cells\/c\/waits.js:1: It timed out/],
  }
  const files = Object.entries(mistakes).map(([name, [code]]) => [
    `cells/c/${name}.js`,
    `${USES_FLAGS}export default ({ signal }) => new Promise(() => { ${code} })`,
  ])
  const site = await serve(t, {
    ...FLAGS,
    ...COUNTER,
    ...Object.fromEntries(files),
    'config/zygote.yml': 'handlers: { timeout: 1s }',
  })
  t.equal(await text(site, 'count'), '1')
  await Promise.all(
    Object.entries(mistakes).map(async ([name, [, message]]) =>
      matches(t, await site.get(`/cell/c/${name}`), { status: 500, text: message }, name),
    ),
  )
  await raised(site, 'aborted')
  t.equal(await text(site, 'count'), '2')
})

t.test('an endless loop costs its request, and the last good versions come back', async (t) => {
  const site = await serve(t, {
    ...FLAGS,
    ...COUNTER,
    'config/zygote.yml': 'handlers: { timeout: 1s }',
    'cells/c/spins.js': `${USES_FLAGS}export default async () => { await null; raise('spinning'); for (;;) await null }`,
    'cells/c/_word.js': 'export default "good"',
    'cells/c/kept.js': 'import word from "./_word.js"; export default () => ({ word })',
    'cells/c/kept.njk': '{{ word }} template',
  })
  t.equal(await text(site, 'kept'), 'good template')
  rmSync(join(site.dir, 'cells/c/_word.js'))
  writeFiles(site.dir, { 'cells/c/kept.js': 'export default +*', 'cells/c/kept.njk': '{% if' })

  async function spin() {
    rmSync(join(site.dir, 'spinning'), { force: true })
    const spinning = site.get('/cell/c/spins')
    await raised(site, 'spinning')
    const others = await Promise.all([text(site, 'kept'), text(site, 'count')])
    matches(t, await spinning, { status: 500, text: /^cells\/c\/spins.js:1: It (timed out|computed)/ })
    return others
  }
  t.strictSame(await spin(), ['good template', '1'], 'those that waited behind it are answered')
  t.ok(site.log.has(/^cells\/c\/spins.js:1: It computed without a pause/))
  t.strictSame(await spin(), ['good template', '2'], 'the second time, it has a thread of its own')
  writeFiles(site.dir, { 'cells/c/spins.js': 'export default () => "mended"' })
  t.equal(await text(site, 'spins'), 'mended')
})

t.test('time spent behind other calls is not held against a call', async (t) => {
  const site = await serve(t, {
    'config/zygote.yml': 'handlers: { timeout: 1500ms }',
    'cells/c/busy.js': `let calls = 0
      export default async () => {
        await new Promise((resolve) => setTimeout(resolve, 50))
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 400)
        return String(++calls)
      }`,
  })
  const answers = await Promise.all([1, 2, 3, 4, 5].map(() => text(site, 'busy')))
  t.strictSame(answers.sort(), ['1', '2', '3', '4', '5'])
})

t.test('running out of memory costs the request, and what was printed first is seen', async (t) => {
  const hogs = {
    numbers: 'for (;;) all.push(1.5)',
    buffers: 'for (;;) { all.push(Buffer.alloc(2e7, 1)); await new Promise(setImmediate) }',
  }
  const files = Object.entries(hogs).map(([name, code]) => [
    `cells/c/${name}.js`,
    `export default async () => { console.log('first'); console.error('then ${name}'); const all = []; ${code} }`,
  ])
  const dir = makeSite(t, {
    ...COUNTER,
    ...Object.fromEntries(files),
    'config/zygote.yml': 'handlers: { timeout: 60s }',
  })
  const server = start(t, process.execPath, [BIN, 'serve', '--dir', dir, '--port', '0'])
  const [url] = await server.waitFor(/http:\/\/127.0.0.1:\d+/)
  for (const name of Object.keys(hogs)) {
    matches(t, await http(url, `/cell/c/${name}`), {
      status: 500,
      text: new RegExp(`^cells/c/${name}.js:1: It ran out of memory`),
    })
    await server.waitFor(new RegExp(`^then ${name}$`, 'm'))
    t.equal((await http(url, '/cell/c/count')).text, '1')
  }
  t.match(server.stdout, /^first$/m)
  t.equal((await server.stop()).code, 0)
})

t.test('a slow template leaves the thread of the server', async (t) => {
  const site = await serve(t, {
    'config/zygote.yml': 'handlers: { timeout: 2s }',
    'cells/c/boot.njk': 'plain',
    'cells/c/long.njk': '{{ range(200000) | length }} {{ params.word }} {{ cell_url("c/boot") }}',
    'cells/c/endless.njk':
      '{% set all = range(9999) %}{% for a in all %}{% for b in all %}{% for c in all %}{% endfor %}{% endfor %}{% endfor %}',
  })
  t.equal(await text(site, 'long?word=w'), `200000 w ${site.url}/cell/c/boot`)
  let reply
  const endless = site.get('/cell/c/endless').then((own) => (reply = own))
  for (const turn of [1, 2, 3])
    t.strictSame([await text(site, 'boot'), reply], ['plain', undefined], `request ${turn}`)
  matches(t, await endless, { status: 500, text: /^cells\/c\/endless.njk:1: It (timed out|computed)/ })
})
