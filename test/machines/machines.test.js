// What DHCP and addresses show of a machine.
import t from 'tap'
import { upgradeJobs } from '../../dist/jobs/corrections.js'
import { readChainQuery } from '../../dist/machines/facts.js'
import { parseIpv4 } from '../../dist/net/ipv4.js'
import { dhcpServer, LOADERS, mac } from '../support/decisions.js'
import { hex, ip } from '../support/packets.js'

const HOUR = 3_600_000
const FILES = { ...LOADERS, 'cells/wipe/boot.njk': '#!ipxe\n' }
const A = { serial: 'LAPA', uuid: '4c4c4544-0042-1001-8000-c0c04f4e3301' }
const B = { serial: 'LAPB', uuid: '4c4c4544-0042-1002-8000-c0c04f4e3302' }

const chain = ({ core }, query, from) =>
  core.boots.start({ ...readChainQuery(query), ip: from && parseIpv4(from) })
const jobOf = async (...asked) => (await chain(...asked)).caller.job?.id
const pxe = (uuid) => ({
  60: 'PXEClient:Arch:00007',
  93: Buffer.of(0, 7),
  97: hex(`00${uuid.replaceAll('-', '')}`),
})

t.test("a laptop on a shared dock gets its own address and name, and never the other's", async (t) => {
  const more = 'hosts: [{ name: a, serial: LAPA, ip: 192.0.2.10 }, { name: b, serial: LAPB, ip: 192.0.2.11 }]'
  const server = await dhcpServer(t, { more })
  const offered = async (uuid) => (await server.ask({ mac: mac(1), options: pxe(uuid) })).yiaddr
  await chain(server, { mac: mac(1), ...A })
  t.equal(await offered(A.uuid), '192.0.2.10')
  t.equal(await offered('44454c4c-4200-0110-8000-c0c04f4e3301'), '192.0.2.10', 'in either byte order')
  for (const madeUp of ['0'.repeat(32), 'f'.repeat(32), `${'1234'.repeat(5)}525400000001`])
    t.equal(await offered(madeUp), '192.0.2.10', `${madeUp} proves nothing`)
  t.equal(await offered(B.uuid), '192.0.2.100')
  await chain(server, { mac: mac(1), ...B })
  t.strictSame([await offered(A.uuid), await offered(B.uuid)], ['192.0.2.10', '192.0.2.11'])
  t.equal((await server.core.store.machines()).length, 2)
})

t.test(
  'a job for a record that is only a MAC follows it into the machine that it proves to be',
  async (t) => {
    const server = await dhcpServer(t, { files: FILES })
    await chain(server, { mac: mac(1), ...A })
    await server.lease({ mac: mac(2) })
    const [{ id }] = await server.core.store.machinesNamed([mac(2)])
    await server.core.queues.add([id, mac(2)].map((machine) => ({ machine, cell: 'wipe', params: {} })))
    t.strictSame(
      [await jobOf(server, { mac: mac(2), ...A }), await jobOf(server, { mac: mac(2), ...A })],
      [1, 2],
    )
  },
)

t.test(
  'an address names a machine only while its lease, or a recent boot from it, is in force',
  async (t) => {
    const server = await dhcpServer(t, { network: 'lease: 10m' })
    const at = async (address) =>
      (await server.core.callers.find(undefined, parseIpv4(address), {})).machine?.facts.serial
    for (const end of [
      (yiaddr) =>
        server.ask({ mac: mac(1), type: 'release', ciaddr: yiaddr, options: { 54: ip('192.0.2.1') } }),
      () => (server.now += 11 * 60_000),
    ]) {
      const { yiaddr } = await server.lease({ mac: mac(1) })
      await chain(server, { mac: mac(1), ...A }, yiaddr)
      t.equal(await at(yiaddr), 'LAPA')
      await end(yiaddr)
      t.equal(await at(yiaddr), undefined)
    }

    await chain(server, { mac: mac(1), ...A }, '192.0.2.50')
    server.now += 60_000
    await chain(server, { mac: mac(2), ...B }, '192.0.2.50')
    server.now += 60_000
    await server.ask({ mac: mac(1) })
    t.equal(await at('192.0.2.50'), 'LAPB', 'the last to boot from it, and not the last to be heard')
    server.now += HOUR
    await server.ask({ mac: mac(2) })
    t.equal(await at('192.0.2.50'), undefined)
  },
)

t.test('a boot reads a bounded number of records, however many machines share its serial', async (t) => {
  const server = await dhcpServer(t, { files: FILES })
  const { store, queues } = server.core
  const node = (n) => ({ mac: mac(n), serial: 'CHAS1' })
  let most = 0
  const [named, change] = [store.machinesNamed.bind(store), store.changeMachines.bind(store)]
  const counted = (machines) => ((most = Math.max(most, machines.length)), machines)
  store.machinesNamed = async (...asked) => counted(await named(...asked))
  store.changeMachines = (keys, decide) => change(keys, (machines) => decide(counted(machines)))
  for (let n = 1; n <= 2000; n++) await chain(server, node(n))
  await queues.add([{ machine: mac(1999), cell: 'wipe', params: {} }])
  t.strictSame([await jobOf(server, node(2000)), await jobOf(server, node(1999))], [undefined, 1])
  t.equal((await store.machines()).length, 2000)
  t.ok(most < 40, `${most} at most`)
})

t.test('jobs that release 0.1 stored come under the rule', async (t) => {
  const server = await dhcpServer(t, { files: FILES, more: `hosts: [{ name: web-1, mac: "${mac(3)}" }]` })
  const idOf = async (query) => (await chain(server, query)).caller.machine.id
  const [a, b] = [await idOf({ mac: mac(1), ...A }), await idOf({ mac: mac(1), ...B, asset: 'web-1' })]
  const stored = (key, more) => ({
    target: key,
    key,
    cell: 'wipe',
    params: {},
    until: 'started',
    attempts: 3,
    tries: 0,
    state: 'queued',
    queuedAt: 1,
    ...more,
  })
  await server.core.store.addJobs([
    stored(mac(1), { until: 'done', state: 'running', tries: 1, machine: a }),
    stored(mac(1)),
    stored('web-1', { pin: b }),
  ])
  await upgradeJobs(server.core)
  t.equal(
    await jobOf(server, { mac: mac(1), ...B, asset: 'web-1' }),
    undefined,
    'neither by the adapter nor by the tag',
  )
  t.equal(await jobOf(server, { mac: mac(3), serial: 'WEB' }), 3)
  t.equal(await jobOf(server, { mac: mac(1), ...A }), 1)
  await server.core.queues.skip('LAPA')
  t.equal(await jobOf(server, { mac: mac(1), ...A }), 2)
})
