// With no sockets. test/lab/bench-services.test.js has the services themselves.
import t from 'tap'
import { BenchServices } from '../../dist/app/bench-services.js'

t.test('the complaint about a share in mode proxy goes when the share does', async (t) => {
  const settings = { share: 'uplink-absent' }
  const bench = new BenchServices({
    core: { clock: Date.now },
    link: { name: 'bench-absent' },
    network: { settings: () => settings },
    networks: { all: [] },
  })
  await bench.follow('proxy')
  t.match(bench.troubles.join(), /^uplink-absent is not shared with bench-absent/)
  settings.share = undefined
  await bench.follow('proxy')
  t.strictSame(bench.troubles, [])
})
