import t from 'tap'
import { needs } from '../support/lab.js'
import { matches } from '../support/match.js'
import { POSTGRES, startPostgres } from '../support/postgres.js'
import { serve } from '../support/site.js'
import { FILES } from '../support/ztp-site.js'

t.test('two appliances that answer one switch at once give it one job', needs(POSTGRES), async (t) => {
  const cluster = await startPostgres()
  t.teardown(() => cluster.close())
  const store = await cluster.createDatabase()
  const [a, b] = [await serve(t, FILES, { store }), await serve(t, FILES, { store })]
  for (let round = 10; round < 20; round++) {
    const machine = `SERIAL${round}`
    const jobs = ['one', 'two'].map((tag) => ({ machine, cell: 'leaf', params: { tag } }))
    await a.post('/api/jobs', { json: { jobs } })
    const headers = { 'X-Arista-Serial': machine, 'X-Arista-SystemMAC': `02:00:00:00:00:${round}` }
    const answers = await Promise.all(
      [a, b, a, b].map((site) => site.get('/ztp/arista/startup', { headers })),
    )
    t.same(new Set(answers.map(({ text }) => text)), new Set(['hostname one\n']))
    matches(t, (await b.get(`/api/jobs?machine=${machine}`)).json, {
      length: 1,
      0: { params: { tag: 'two' } },
    })
  }
})
