import t from 'tap'
import { mac } from '../support/decisions.js'
import { setUp } from '../support/dhcp-service.js'
import { matches } from '../support/match.js'
import { EVERYONE, US } from '../support/memory-link.js'
import { buildDhcp, hex, ip, pxe, tlv } from '../support/packets.js'

const A = mac(1)
const B = mac(2)
const FIRST = '192.0.2.100'

t.test('a request to port 4011 is answered from there, to where it came from', async (t) => {
  const { ask, up } = await setUp(t, 'proxy')
  await up(0)
  const route = { to: US, port: 4011, from: '192.0.2.77', fromPort: 4321 }
  matches(t, await ask({ mac: A, type: 'request', ciaddr: route.from, options: pxe(0) }, route), [
    { type: 'ack', file: 'undionly.kpxe', from: `${US}:4011`, to: '192.0.2.77:4321' },
  ])
})

t.test('BOOTP gets an address and its file in one reply of 300 bytes', async (t) => {
  const { lan, core, ask, up, told } = await setUp(t, 'full', {
    network: `router: 192.0.2.254, options: { 17: /${'x'.repeat(40)} }`,
    more: `hosts: [{ name: old, mac: "${A}", ip: 192.0.2.10, loader: undionly.kpxe }]`,
  })
  await up(0)
  const [reply] = await ask({ mac: A, type: null })
  matches(t, reply, { op: 2, yiaddr: '192.0.2.10', siaddr: US, file: 'undionly.kpxe' })
  t.strictSame([reply.bytes.length, reply.order], [300, [1, 3, 12]])
  matches(t, told(), [/^Offered 192.0.2.10 .* with undionly.kpxe, to a BOOTP client/, /^Leased 192.0.2.10 /])

  lan.deliver(Buffer.concat([buildDhcp({ mac: B }).subarray(0, 236), Buffer.alloc(64)]), { port: 67 })
  await lan.pass()
  matches(
    t,
    lan.replies().at(-1),
    { mac: B, yiaddr: FIRST, type: undefined },
    'with no cookie, from the pool',
  )
  matches(t, await core.store.leasesOf(B), [{ state: 'bound', expires: core.clock() + 30 * 86_400_000 }])

  const knowing = { mac: A, type: null, ciaddr: '192.0.2.10' }
  matches(t, await ask(knowing), [{ to: '192.0.2.10:68', file: 'undionly.kpxe' }])
  t.strictSame(await ask({ ...knowing, options: { 60: 'BITLOCKER' } }), [])
})

t.test('a port on InfiniBand is known by the GUID in option 61, however that is wrapped', async (t) => {
  const guid = 'ec:0d:9a:03:00:9c:81:e2'
  const { lan, core, up, told } = await setUp(t, 'full', {
    more: `hosts: [{ mac: "${guid}", ip: 192.0.2.10 }]`,
  })
  await up(0)
  async function ask(id, fields) {
    const options = { ...(id && { 61: hex(id) }), ...fields?.options }
    const packet = buildDhcp({ mac: '00:00:00:00:00:00', flags: 0x8000, ...fields, options })
    packet.set([32, 0], 1)
    lan.sent.length = 0
    lan.deliver(packet, { port: 67 })
    await lan.pass()
    return lan.replies()[0]
  }
  for (const start of [
    'ff00000000 0002000002c900',
    '20',
    '20 80000048 fe80000000000000',
    'ff009c81e2 00030020',
  ]) {
    const ack = await ask(start + guid, { type: 'request', options: { 50: ip('192.0.2.10'), 54: ip(US) } })
    matches(t, ack, { type: 'ack', mac: '00:00:00:00:00:00', to: `${EVERYONE}:68` }, start)
    t.strictSame([ack.bytes[1], ack.bytes[2], ack.options[61]], [32, 0, hex(start + guid)])
  }
  t.strictSame(
    (await core.store.machines()).map(({ macs }) => macs),
    [['ec:0d:9a:9c:81:e2']],
  )
  const others = [
    '20 ec0d9a02009c81e2',
    `ff00000002 00030020 ${guid}`,
    'ff00000001 00020000ab11 0102030405060708',
  ]
  const offered = []
  for (const id of [...others, ...others]) offered.push((await ask(id)).yiaddr.split('.')[3])
  t.strictSame(
    offered,
    ['100', '101', '102', '100', '101', '102'],
    'any other port has an address of its own',
  )
  t.equal(await ask(undefined), undefined)
  t.match(told().at(-1), /neither a hardware address nor option 61/)
})

t.test(
  'a relay that shows no router is warned of, and one with a port of its own is answered there',
  async (t) => {
    const { ask, up, warnings } = await setUp(t, 'full', { more: '  - { subnet: 198.51.100.0/24 }' })
    await up(0)
    const link = tlv(5, ip('198.51.100.0'))
    const relay = (option) =>
      ask(
        { mac: A, giaddr: '203.0.113.1', options: { 82: option } },
        { to: US, from: '203.0.113.1', fromPort: 6767 },
      )
    matches(t, await relay(link), [{ yiaddr: '198.51.100.100', to: '203.0.113.1:67' }])
    matches(t, await relay(Buffer.concat([link, tlv(19, [])])), [{ to: '203.0.113.1:6767' }])
    matches(t, warnings(), [/^Machines on 198.51.100.0\/24 get no router.*Set "router"/])
  },
)
