import t from 'tap'
import { openStore } from '../../dist/store/open.js'
import { conformance } from '../support/store-conformance.js'
import { needs } from '../support/lab.js'
import { POSTGRES, startPostgres } from '../support/postgres.js'
import { makeSite, memoryLog } from '../support/site.js'

await t.test('PostgreSQL, through two appliances', needs(POSTGRES), async (t) => {
  const cluster = await startPostgres()
  t.teardown(cluster.close)
  await conformance(t, async (t, retention) => {
    const options = { folder: makeSite(t), log: memoryLog(), retention, url: await cluster.createDatabase() }
    const open = async () => {
      const store = await openStore(options)
      t.teardown(() => store.close())
      return store
    }
    const [store, peer] = await Promise.all([open(), open()])
    return { store, peer, reopen: () => store.close().then(open) }
  })
  t.notMatch(cluster.log, /ERROR/, 'no statement failed, not even one that was then repeated')
})
