import t from 'tap'
import { formatIpv4 } from '../../dist/net/ipv4.js'
import { openStore } from '../../dist/store/open.js'
import { dhcpServer, mac } from '../support/decisions.js'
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

  await t.test('a port has one address, and a host one reservation', async (t) => {
    const url = await cluster.createDatabase()
    const servers = []
    while (servers.length < 2) {
      const store = await openStore({ folder: makeSite(t), log: memoryLog(), url })
      t.teardown(() => store.close())
      servers.push(
        await dhcpServer(t, { store, more: `hosts: [{ mac: ["${mac(1)}", "${mac(2)}"], ip: 192.0.2.10 }]` }),
      )
    }
    for (let n = 10; n < 20; n++) {
      const offers = await Promise.all([0, 1, 0, 1, 0].map((at) => servers[at].ask({ mac: mac(n) })))
      const [lease, ...more] = await servers[0].core.store.leasesOf(mac(n))
      t.strictSame(
        [[...new Set(offers.map(({ yiaddr }) => yiaddr))], more],
        [[formatIpv4(lease.ip)], []],
        'five DISCOVERs at once',
      )
    }
    for (const at of [0, 1, 0]) {
      const { type, yiaddr } = await servers[at].lease({ mac: mac(1 + at) })
      t.strictSame([type, yiaddr], ['ack', '192.0.2.10'])
    }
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
