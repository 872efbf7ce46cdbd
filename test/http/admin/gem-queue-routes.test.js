import t from 'tap'
import { DELL, optsOf, SITE } from '../../support/gem-site.js'
import { matches, phrase } from '../../support/match.js'
import { serve, start } from '../../support/site.js'

t.setTimeout(120_000)

t.test('the queue routes', async (t) => {
  const site = await serve(t, SITE)
  const nested = { hours: 8, disks: [{ id: 1, wipe: true }] }
  t.strictSame((await site.get('/queue/DEL-CN123')).json, [])
  t.strictSame((await site.post('/queue/DEL-CN123/burnin', { json: nested })).json, [
    { ...nested, selected_cell: 'burnin' },
  ])
  const both = [
    { ...nested, selected_cell: 'burnin' },
    { a: '1', b: '2', selected_cell: 'linux-debian' },
  ]
  t.strictSame((await site.post('/queue/DEL-CN123/linux-debian?a=1', { form: 'b=2' })).json, both)
  t.strictSame((await site.get('/queue')).json, { 'DEL-CN123': both })

  const first = await site.boot(DELL)
  t.equal(first.selected, 'burnin')
  t.strictSame(optsOf(first.cell).params.disks, nested.disks, 'types and nesting reach the template')
  t.strictSame((await site.get('/queue/DEL-CN123')).json, both.slice(1))
  t.strictSame((await site.get('/queue?sku=DEL-CN123', { method: 'DELETE' })).json, [])
  for (const symbol of ['hidden', 'folder', 'submenu-linux', 'shell', 'exit'])
    t.equal((await site.post(`/queue/X1/${symbol}`)).status, 200, symbol)
  t.strictSame((await site.get('/queue/X1', { method: 'DELETE' })).json, [])
  t.strictSame((await site.get('/queue')).json, {})
  t.equal(
    (await site.get('/queue', { method: 'DELETE' })).status,
    400,
    'nothing empties every queue by accident',
  )
  matches(t, await site.post('/queue/X1/burnim'), { status: 404, json: { error: /Did you mean "burnin"/ } })
  t.match((await site.post('/queue/X1/linux')).json.error, phrase('"linux-debian"'))
})

t.test('/queue/bulk is all or nothing', async (t) => {
  const site = await serve(t, SITE)
  const good = {
    A1: { selected_cell: 'burnin', hours: 1 },
    B2: [{ selected_cell: 'burnin' }, { selected_cell: 'exit' }],
  }
  matches(t, await site.post('/queue/bulk', { json: { ...good, C3: { selected_cell: 'nope' } } }), {
    status: 404,
    json: { error: /Entry 1 of C3\b/ },
  })
  t.equal((await site.post('/queue/bulk', { json: { ...good, C3: [{}] } })).status, 400)
  t.same((await site.get('/queue')).json, {})
  t.equal((await site.post('/queue/bulk', { json: good })).status, 200)
  t.strictSame((await site.get('/queue')).json, { ...good, A1: [good.A1] })
})

t.test("curl's own ways of posting work", async (t) => {
  const site = await serve(t, SITE)
  const curl = async (...args) =>
    JSON.parse(
      (await start(t, 'curl', ['-s', '--noproxy', '*', ...args, `${site.url}/queue/X1/burnin`]).done).stdout,
    ).at(-1)
  t.same(await curl('-X', 'POST'), { selected_cell: 'burnin' })
  t.strictSame(await curl('-d', '{"hours": 2}'), { hours: 2, selected_cell: 'burnin' })
  t.strictSame(await curl('-F', 'hours=3'), { hours: '3', selected_cell: 'burnin' })
})
