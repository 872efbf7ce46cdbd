// What a machine on the link can get by knowing another's name or address.
import t from 'tap'
import { bench, needs } from '../support/lab.js'
import { matches, phrase } from '../support/match.js'
import { pxe } from '../support/packets.js'
import { administrativeRoutes } from '../support/routes.js'
import { urlOf } from '../support/site.js'
import { Wire } from '../support/wire.js'

t.jobs = 3
const [A, B] = ['52:54:00:00:00:01', '52:54:00:00:00:02']

t.test(
  "an address leased to one machine takes no other machine's job, and needs no token for its own",
  needs(),
  async (t) => {
    const { node } = await bench(t, { 'cells/show/boot.njk': '{{ params.sku }} {{ params.word }}' })
    const wires = [Wire.on(t, node), Wire.on(t, node)]
    for (const [index, mac] of [A, B].entries())
      wires[index].take((await wires[index].lease({ mac, options: pxe(0) })).yiaddr)
    await node.zygote('queue', 'add', 'SN1', 'show', 'word=mine')
    const chain = (wire, query) => wire.http(`http://192.0.2.1:7000/chain?${query}`)
    await chain(wires[1], `mac=${B}&serial=SN2`)
    for (const query of [`mac=${A}&serial=SN1`, 'serial=SN1'])
      t.match((await chain(wires[1], query)).text, /192.0.2.101 is leased to 52:54:00:00:00:02\b/)
    t.equal((await node.json('queue', 'list')).length, 1)
    t.match((await chain(wires[0], `mac=${A}&serial=SN1`)).text, phrase('\ngoto show\n'))
    t.equal((await wires[0].http('http://192.0.2.1:7000/cell/show/boot')).text, 'UKN-SN1 mine')
    t.equal((await wires[1].http(`http://192.0.2.1:7000/cell/show/boot?mac=${A}`)).status, 500)
  },
)

t.test("a private cell is not opened by knowing its machine's MAC", needs(), async (t) => {
  const { node } = await bench(t, {
    'config/cells.yml': 'index: { cells: { vault: { private: true } } }',
    'config/zygote.yml': `hosts: [{ mac: "${A}", cell: vault }, { mac: "${B}", cell: vault, platform: arista }]`,
    'cells/vault/boot.njk': 'SECRET',
    'cells/vault/config.njk': 'SECRET',
  })
  const [server, leaf, impostor] = [
    Wire.on(t, node),
    Wire.on(t, node),
    Wire.on(t, node, { address: '192.0.2.9/24' }),
  ]
  server.take((await server.lease({ mac: A })).yiaddr)
  const ack = await leaf.lease({ mac: B, options: { 60: 'Arista;vEOS' } })
  leaf.take(ack.yiaddr)
  const boot = async (wire) =>
    wire.http(urlOf((await wire.http(`http://192.0.2.1:7000/chain?mac=${A}`)).text, 'vault'))
  t.same([(await boot(server)).text, (await boot(impostor)).status], ['SECRET', 403])
  t.same([(await leaf.http(ack.text(67))).text, (await impostor.http(ack.text(67))).status], ['SECRET', 403])
})

t.test(
  'from another machine, every administrative route needs the token, whatever Host it claims',
  needs(),
  async (t) => {
    const { node } = await bench(t, {}, { env: { ZYGOTE_TOKEN: 'sesame' } })
    const wire = Wire.on(t, node, { address: '192.0.2.9/24' })
    const statuses = new Set()
    for (const [method, path] of administrativeRoutes()) {
      statuses.add(
        (await wire.http(`http://192.0.2.1:7000${path}`, { method, headers: { host: 'localhost' } })).status,
      )
    }
    t.same([...statuses], [401])
    matches(t, await wire.node.zygote('leases', '--server', '192.0.2.1'), { code: 1, stderr: /--token/ })
    t.equal((await wire.node.zygote('leases', '--server', '192.0.2.1', '--token', 'sesame')).code, 0)
  },
)
