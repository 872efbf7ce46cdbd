// BENCHES=10000 is the long run, and FIRST_BENCH=<seed> BENCHES=1 repeats a failure.
import t from 'tap'
import { EmbeddedStore } from '../../../dist/store/embedded/embedded.js'
import { MODEL_SITE, playBench } from '../../support/identity-model.js'
import { makeSite } from '../../support/site.js'

const [first, benches] = [Number(process.env.FIRST_BENCH ?? 0), Number(process.env.BENCHES ?? 400)]
t.setTimeout(3_600_000)

t.test(
  `on ${benches} random benches, every job runs once, on the machine that it was meant for`,
  { timeout: 3_600_000 },
  async (t) => {
    const [dir, counts] = [makeSite(t, MODEL_SITE), {}]
    for (let seed = first; seed < first + benches; seed++)
      await playBench(seed, dir, await EmbeddedStore.inMemory(), counts)
    t.comment(JSON.stringify(counts))
    t.equal(counts.benches, benches)
    // A model in which nothing runs, or nothing is in doubt, would prove nothing.
    for (const what of ['runs', 'boots with a doubt', 'boots of machines that share nothing', 'exports'])
      t.ok(benches < 100 || counts[what] > benches / 2, what)
  },
)
