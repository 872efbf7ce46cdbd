import t from 'tap'
import { Identifier } from '../../../dist/index.js'
import { matches } from '../../support/match.js'
import { ONE } from '../../support/renderer.js'
import { BIN, http, makeSite, serve, start } from '../../support/site.js'

t.setTimeout(180_000)

t.test('handlers', async (t) => {
  const site = await serve(t, {
    'config/zygote.yml': 'handlers: { timeout: 2s }',
    'cells/c/_shared.js': 'export default () => 1; export const word = "shared"',
    'cells/c/values.js':
      'import { word } from "./_shared.js"\nexport default async ({ params, request }) => ({ word: `${word} ${params.q} ${request.method}` })',
    'cells/c/values.njk': '{{ word }}',
    'cells/c/whole.js':
      'export default () => new Response("tea", { status: 418, headers: { "x-own": "1", "x-empty": "" } })',
    'cells/c/plain.js': 'export default () => ({ status: 201, body: "made" })',
    'cells/c/json.js': 'export default ({ preview }) => ({ preview })',
    'cells/c/throws.js': '\nexport default () => { throw new Error("no inventory") }',
    'cells/c/hangs.js': 'export default () => new Promise(() => {})',
    'cells/c/spins.js': 'export default () => { for (;;); }',
    'cells/c/syntax.js': 'export default () => {\n\n  return 1 +* 2\n}',
    'cells/c/wide.js': Buffer.from('\ufeffexport default () => "zoë"', 'utf16le'),
    'cells/c/none.js': 'export const x = 1',
  })
  t.equal((await site.post('/cell/c/values?q=1')).text, 'shared 1 POST')
  matches(t, await site.get('/cell/c/whole'), {
    status: 418,
    text: 'tea',
    headers: { 'x-own': '1', 'x-empty': undefined, 'content-length': '3' },
  })
  matches(t, await site.get('/cell/c/plain'), { status: 201, text: /^made$/ })
  t.equal((await site.get('/cell/c/wide')).text, 'zoë')
  t.same((await site.get('/cell/c/json')).json, { preview: false })
  t.equal((await site.get('/cell/c/_shared')).status, 404, 'a helper is no handler')
  const failures = {
    throws: /throws.js:2: no inventory/,
    hangs: /timed out/,
    spins: /timed out/,
    syntax: /syntax.js:3: /,
    none: /default export/,
  }
  for (const [action, message] of Object.entries(failures)) {
    matches(t, await site.get(`/cell/c/${action}`), { status: 500, text: message }, action)
    t.ok(site.log.has(message))
  }
})

t.test("a handler's stray exception does not end the server", async (t) => {
  const dir = makeSite(t, {
    'cells/c/boot.js':
      'export default () => { setTimeout(() => { throw new Error("late") }); Promise.reject(new Error("later")); setInterval(() => {}, 1000); return "ok" }',
  })
  const server = start(t, process.execPath, [BIN, 'serve', '--dir', dir, '--port', '0'])
  const [url] = await server.waitFor(/http:\/\/127.0.0.1:\d+/)
  await http(url, '/cell/c/boot')
  await server.waitFor(/Uncaught error: late"/)
  t.equal((await http(url, '/healthz')).status, 200)
  t.equal((await server.stop()).code, 0)
})

t.test('the identifier', async (t) => {
  const files = { 'cells/a/boot.njk': '{{ params | dump }}', 'cells/b/boot.njk': '{{ params | dump }}' }
  const hooks = {
    'a function':
      'export default async ({ drop, ...params }) => ({ ...params, selected_cell: "b", seen: `${params.sku} ${params.x}`, x: "changed" })',
    'a subclass': `import { Identifier } from 'zygote-netboot'
      export default class extends Identifier {
        identify() { const { drop, ...params } = this.params; return { ...params, selected_cell: 'b', seen: params.sku + ' ' + params.x, x: 'changed' } }
      }`,
  }
  for (const [name, hook] of Object.entries(hooks)) {
    const site = await serve(t, { ...files, 'config/identifier.js': hook })
    await site.post('/queue/SN1/a', { json: { x: 'queued', drop: 1 } })
    const { selected, cell } = await site.boot(ONE)
    matches(
      t,
      { selected, ...JSON.parse(cell.text) },
      { selected: 'b', seen: 'UKN-SN1 queued', x: 'changed', drop: undefined },
      name,
    )
  }
  class Own extends Identifier {
    identify() {
      return { ...this.params, selected_cell: 'a' }
    }
  }
  t.equal(
    (await (await serve(t, files, { identifier: Own })).boot(ONE)).selected,
    'a',
    'or one given to the Server',
  )

  const slow = await serve(
    t,
    { ...files, 'config/zygote.yml': 'handlers: { timeout: 50ms }' },
    { identifier: () => new Promise(() => {}) },
  )
  await slow.post('/queue/SN1/a')
  matches(t, await slow.chain({ ...ONE, nonce: 'n' }), { status: 500, text: /^#!ipxe\necho .*timed out/ })
  matches(t, await slow.get('/why/n'), { status: 200, text: /^#!ipxe\necho .*timed out/ })
  t.equal((await slow.get('/queue/SN1')).json.length, 1, 'and its failure costs no entry')
})
