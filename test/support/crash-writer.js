// Writes to a store as fast as it can, compacting all the time, and prints each change once it is acknowledged.
import { writeSync } from 'node:fs'
import { EmbeddedStore } from '../../dist/store/embedded/embedded.js'
import { memoryLog } from './site.js'

const [folder, round] = process.argv.slice(2)
const store = await EmbeddedStore.open({ folder, log: memoryLog(), compactAfter: 1 })
const say = (...words) => writeSync(1, `${words.join(' ')}\n`)

async function work(worker) {
  for (let n = 0; n < 100_000; n++) {
    const name = `${round}-${worker}-${n}`
    const draft = {
      target: 'a',
      key: 'a',
      cell: 'c',
      until: 'started',
      attempts: 1,
      tries: 0,
      state: 'queued',
      queuedAt: 0,
    }
    // The padding makes the journal outgrow the snapshot quickly, and is gone from the next one.
    const [{ id }] = await store.addJobs(
      [1, 2].map(() => ({ ...draft, params: { name, padding: 'x'.repeat(20_000) } })),
    )
    say('added', name)
    for (const own of [id, id + 1]) await store.changeJob(own, (job) => ({ ...job, params: { name } }))
  }
}
await Promise.all([0, 1, 2, 3].map(work))
