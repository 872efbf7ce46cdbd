import t from 'tap'
import { openStore } from '../../dist/store/open.js'
import { MODEL_SITE, playBench } from '../support/identity-model.js'
import { needs } from '../support/lab.js'
import { POSTGRES, startPostgres } from '../support/postgres.js'
import { historySite, dell } from '../support/history-site.js'
import { makeSite, memoryLog } from '../support/site.js'

const benches = Number(process.env.BENCHES ?? 20)

await t.test('the rule for names holds on PostgreSQL', needs(POSTGRES), async (t) => {
  const cluster = await startPostgres({ fsync: 'off' })
  t.teardown(cluster.close)

  await t.test(`${benches} random benches`, { timeout: 3_600_000 }, async (t) => {
    const [dir, counts] = [makeSite(t, MODEL_SITE), {}]
    const store = await openStore({ folder: dir, log: memoryLog(), url: await cluster.createDatabase() })
    t.teardown(() => store.close())
    for (let seed = 0; seed < benches; seed++) await playBench(seed, dir, store, counts)
    t.comment(JSON.stringify(counts))
    t.ok(counts.runs > benches && counts['boots with a doubt'] > benches)
  })

  await t.test('through two appliances', async (t) => {
    const store = await cluster.createDatabase()
    const sites = [await historySite(t, {}, { store }), await historySite(t, {}, { store })]
    const [one, other] = sites
    for (let round = 0; round < 10; round++) {
      const ids = []
      for (const cell of ['burnin', 'install'])
        ids.push((await one.queue(`m-${round}`, cell)).json.jobs[0].id)
      const answers = await Promise.all(
        sites.map((site) => site.post(`/api/queues/m-${round}/skip?job=${ids[0]}`)),
      )
      t.strictSame(answers.map(({ status }) => status).sort(), [200, 409], 'a job is skipped once')
      t.strictSame(
        (await other.api(`/jobs?machine=m-${round}`)).map(({ id }) => id),
        [ids[1]],
        'and never the one behind it',
      )
    }

    const [old, replaced] = [
      { ...dell(1), 'board-serial': 'OLD1' },
      { ...dell(2), serial: 'CN1', 'board-serial': 'NEW1' },
    ]
    await one.chain(old)
    await one.queue('CN1', 'install')
    t.equal((await other.boot(replaced)).selected, undefined)
    t.match((await one.api('/jobs?machine=OLD1'))[0].waiting, /zygote machines merge/)
    t.equal((await one.post('/api/machines/OLD1/merge', { json: { into: 'NEW1' } })).status, 200)
    t.equal((await other.boot(replaced)).selected, 'install', 'a merge through one counts on the other')
  })
  t.notMatch(cluster.log, /ERROR/)
})
