import t from 'tap'
import { needs } from '../support/lab.js'
import { matches, phrase } from '../support/match.js'
import { POSTGRES, startPostgres } from '../support/postgres.js'
import { BIN, start, until } from '../support/site.js'
import { callback, dell, historySite } from '../support/history-site.js'
import { receiver } from '../support/webhook-receiver.js'

t.test(
  'appliances that share a store keep one history, and count each event once',
  needs(POSTGRES),
  async (t) => {
    const cluster = await startPostgres()
    t.teardown(() => cluster.close())
    const store = await cluster.createDatabase()
    const [a, b] = [await historySite(t, {}, { store }), await historySite(t, {}, { store })]
    const follower = start(t, process.execPath, [BIN, 'history', 'cn1', '--follow', '--server', b.url])
    await follower.waitFor(/Waiting for it/)

    for (const name of ['cn1', 'cn2']) await a.queue(name, 'burnin')
    const [cellUrl] = /\/cell\/burnin\S+/.exec((await a.chain(dell(1))).text)
    const { text } = await b.get(cellUrl)
    await a.chain(dell(2))
    await until(
      'the events',
      async () =>
        (await a.api('/machines'))
          .map(({ stage }) => stage)
          .sort()
          .join() === 'cell,job',
    )
    a.skip(31_000)
    await until('the stall', async () => (await b.api('/machines/cn2')).stage === 'stalled')
    await a.post(callback(text, 'done'))
    await follower.waitFor(/Finished job 1\b/)

    t.notMatch(follower.stdout, 'Stalled', 'its next step was served by the other appliance')
    t.same(
      (await b.api('/machines')).map(({ name, stage, queue }) => `${name} ${stage} ${queue.state}`).sort(),
      ['DEL-CN1 done empty', 'DEL-CN2 stalled running'],
    )
    t.match((await a.get('/metrics')).text, phrase('zygote_events_total{kind="done"} 1'))
    t.match((await b.get('/metrics')).text, phrase('zygote_events_total{kind="done"} 0'))
    matches(t, await b.cli('machines', 'forget', 'cn1'), { code: 0 })
    t.equal((await a.get('/api/machines/cn1/history')).status, 404)
  },
)

t.test('a boot that two appliances see stall has one event and one webhook', needs(POSTGRES), async (t) => {
  const cluster = await startPostgres()
  t.teardown(() => cluster.close())
  const [store, hook] = [await cluster.createDatabase(), await receiver(t)]
  const files = { 'config/zygote.yml': `webhooks: [{ url: "${hook.url}", events: [boot.stalled] }]` }
  const pair = await Promise.all([1, 2].map(() => historySite(t, files, { store })))
  const fleet = Array.from({ length: 20 }, (_, n) => n + 1)
  for (const site of pair) for (const n of fleet) await site.chain({ ...dell(n), selected_cell: 'install' })

  for (const site of pair) site.skip(31_000)
  await until('the stalls', () => hook.got.length >= fleet.length)
  for (const site of pair) await site.server.stop()
  t.strictSame(hook.got.map(({ json }) => json.machine.sku).sort(), fleet.map((n) => `DEL-CN${n}`).sort())
  t.equal((await cluster.sql(store, `SELECT FROM zygote.events WHERE kind = 'stall'`)).length, fleet.length)
})
