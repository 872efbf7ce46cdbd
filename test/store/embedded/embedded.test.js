import t from 'tap'
import { openStore } from '../../../dist/store/open.js'
import { conformance } from '../../support/store-conformance.js'
import { makeSite, memoryLog } from '../../support/site.js'

await conformance(t, async (t, retention) => {
  const options = { folder: makeSite(t), log: memoryLog(), retention }
  let store = await openStore(options)
  t.teardown(() => store.close())
  const reopen = async () => {
    await store.close()
    return (store = await openStore(options))
  }
  return { store, peer: store, reopen }
})
