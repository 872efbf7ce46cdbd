import t from 'tap'
import { matches } from '../support/match.js'
import { until } from '../support/site.js'
import { dell, historySite } from '../support/history-site.js'

t.test('a boot that stalls says so once, also across a restart', async (t) => {
  const site = await historySite(t)
  for (const [n, cell] of [
    [1, 'install'],
    [2, 'exit'],
    [3, 'install'],
  ])
    await site.queue(`CN${n}`, cell)
  for (const n of [2, 4, 1]) await site.chain(dell(n))
  await site.boot(dell(3))
  t.match((await site.cli('history', 'cn1')).stdout, /Waiting for it to fetch its cell\. If it stops here/)
  await site.server.stop()

  const again = await historySite(t, site.dir)
  again.skip(31_000)
  matches(t, await again.api('/machines/cn1/history'), { waiting: { stalled: true } })
  await until('the stall', () => again.log.has(/^Stalled/))
  const { stdout } = await again.cli('history', 'cn1')
  t.same(stdout.match(/Stalled: [^.]+/g), ['Stalled: it was sent to a cell but never fetched it'])
  t.same(
    Object.fromEntries((await again.api('/machines')).map(({ serial, stage }) => [serial, stage])),
    { CN1: 'stalled', CN2: 'job', CN3: 'cell', CN4: 'menu' },
    'a local boot, a running cell and a menu owe nothing',
  )
})
