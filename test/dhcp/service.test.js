import t from 'tap'
import { DhcpService } from '../../dist/dhcp/service.js'
import { formatIpv4 } from '../../dist/net/ipv4.js'
import { dhcpServer, mac } from '../support/decisions.js'
import { matches, phrase } from '../support/match.js'
import { EVERYONE, memoryLink, OWN_MAC, serverReply, US } from '../support/memory-link.js'
import { buildDhcp, hex, ip, pxe, tlv } from '../support/packets.js'

const [A, B, C] = [1, 2, 3].map(mac)
const [RIVAL, FIRST] = ['192.0.2.2', '192.0.2.100']
const PROXY_OFFER = { type: 'offer', yiaddr: '0.0.0.0', server: US }
const OVERLOADED = 'DHCP requests are arriving faster than they can be answered; some are dropped'
const SEARCH_MS = 3500

async function setUp(t, mode, { listen = true, ...site } = {}) {
  const server = await dhcpServer(t, site)
  const { core, log, networks, responder, local: network } = server
  const lan = memoryLink(t)
  const urls = () => ({ url: `http://${US}:7000`, literalUrl: `http://${US}:7000` })
  const service = new DhcpService({ ...core, network, networks, responder, mode, urls })
  t.teardown(() => service.close())

  // The pool's own probes would open real sockets.
  const pinged = []
  const probe = () => ({
    light: true,
    ask: (to) => pinged.push(...to.map(formatIpv4)),
    collect() {},
    close() {},
  })
  const start = network.pool.start.bind(network.pool)
  network.pool.start = (wanted) => start(wanted && probe)

  if (listen) await service.listen(lan.link())
  const send = (fields, route) => lan.deliver(buildDhcp(fields), { port: 67, ...route })
  /** The replies that come without waiting. */
  async function ask(fields, route) {
    const before = lan.replies().length
    send(fields, route)
    await lan.pass()
    return lan.replies().slice(before)
  }
  async function lease(mac) {
    const [{ yiaddr }] = await ask({ mac })
    return ask({ mac, type: 'request', options: { 50: ip(yiaddr), 54: ip(US) } })
  }
  function up(ms, fields) {
    service.linkUp(lan.link(fields), false).catch((error) => t.error(error))
    return lan.pass(ms)
  }
  const warnings = () => log.lines.filter(({ level }) => level === 'warn').map(({ msg }) => msg)
  const told = () => log.lines.filter(({ level }) => level === 'info').map(({ msg }) => msg)
  return { server, told, lan, service, core, log, pinged, send, ask, lease, up, warnings }
}

t.test('alone on a link it leases, and does not answer its own probes', async (t) => {
  const { lan, core, pinged, lease, up } = await setUp(t, 'auto')
  await up(SEARCH_MS - 1)
  t.strictSame(pinged, [], 'no address is probed before the link is ours')
  await lan.pass(10_000)
  t.equal(pinged[0], FIRST)
  t.strictSame([lan.replies(), await core.store.machines()], [[], []])
  matches(t, await lease(A), [{ type: 'ack', yiaddr: FIRST, from: `${US}:67`, to: `${EVERYONE}:68` }])
})

for (const [name, mode, link, rival] of [
  ['as configured', 'proxy'],
  ['with a dynamic address', 'auto', { dynamic: true }],
  ['with the default route', 'auto', { defaultRoute: true }],
  ['beside a rival', 'auto', {}, RIVAL],
]) {
  t.test(`a proxy ${name} neither gives, refuses nor probes an address`, async (t) => {
    const { lan, core, pinged, send, ask, up } = await setUp(t, mode, {
      more: `hosts: [{ name: a, mac: "${A}", ip: 192.0.2.50 }]`,
    })
    if (rival) lan.server(rival)
    await up(0, link)
    const requests = [
      { type: 'discover' },
      { type: 'request', options: { 50: ip(FIRST), 54: ip(US) } },
      { type: 'request', options: { 50: ip(FIRST), 54: ip(RIVAL) } },
      { type: 'request', options: { 50: ip('203.0.113.9') } },
      { type: 'request', ciaddr: FIRST },
      { type: 'inform', ciaddr: FIRST },
      { type: 'decline', options: { 50: ip(FIRST), 54: ip(US) } },
      { type: 'release', ciaddr: FIRST },
    ]
    async function sendAll(more) {
      for (const { options, ...fields } of requests)
        for (const mac of [A, B])
          for (const port of [67, 4011])
            for (const to of [EVERYONE, US])
              send({ ...fields, mac, options: { ...options, ...more } }, { port, to })
      await lan.pass(10_000)
    }
    await sendAll()
    t.strictSame(lan.replies(), [], 'what does not boot from the network hears nothing')
    matches(t, await ask({ mac: B, options: pxe(0) }), [PROXY_OFFER])
    await sendAll(pxe(0))
    t.strictSame(
      lan
        .replies()
        .filter(({ type, yiaddr, options }) => type === 'nak' || yiaddr !== '0.0.0.0' || options[51]),
      [],
    )
    t.strictSame([await core.store.leases(), pinged], [[], []])
  })
}

t.test('a request to port 4011 is answered from there, to where it came from', async (t) => {
  const { ask, up } = await setUp(t, 'proxy')
  await up(0)
  const route = { to: US, port: 4011, from: '192.0.2.77', fromPort: 4321 }
  matches(t, await ask({ mac: A, type: 'request', ciaddr: route.from, options: pxe(0) }, route), [
    { type: 'ack', file: 'undionly.kpxe', from: `${US}:4011`, to: '192.0.2.77:4321' },
  ])
})

t.test('clients wait for the decision, and each gets one answer, to its latest request', async (t) => {
  const { lan, send, up } = await setUp(t, 'auto')
  await up(0)
  for (const [xid, mac] of [A, B, A].entries()) send({ mac, xid })
  await lan.pass(SEARCH_MS - 1)
  t.strictSame(lan.replies(), [])
  await lan.pass(1)
  matches(t, lan.replies(), [
    { mac: B, xid: 1, type: 'offer', yiaddr: FIRST },
    { mac: A, xid: 2, type: 'offer', yiaddr: '192.0.2.101' },
  ])
})

t.test('clients that waited get no address if a rival answers', async (t) => {
  const { lan, send, up } = await setUp(t, 'auto')
  lan.server(RIVAL, 3000)
  await up(0)
  send({ mac: A })
  send({ mac: B, options: pxe(0) })
  await lan.pass(10_000)
  matches(t, lan.replies(), [{ ...PROXY_OFFER, mac: B, at: 3000 }])
})

t.test('clients that waited get nothing if the carrier goes meanwhile', async (t) => {
  const { lan, service, send, up } = await setUp(t, 'auto')
  for (const state of ['undecided', 'full']) {
    await up(0)
    send({ mac: A, options: pxe(0) })
    await lan.pass(1000)
    service.keeper.linkDown()
    await lan.pass(10_000)
    t.strictSame(lan.replies(), [], state)
    await up(SEARCH_MS)
  }
})

t.test('while the cable may lead elsewhere, only clients with a lease are answered', async (t) => {
  const { lan, service, ask, lease, up } = await setUp(t, 'auto')
  await up(SEARCH_MS)
  await lease(A)
  const renew = () => ask({ mac: A, type: 'request', ciaddr: FIRST }, { to: US, from: FIRST })
  const renewed = [{ type: 'ack', yiaddr: FIRST, to: `${FIRST}:68` }]

  service.keeper.linkDown()
  matches(t, await renew(), renewed, 'before the carrier is noticed')
  t.strictSame(await ask({ mac: B }), [])

  lan.server(RIVAL, 3000)
  await up(0)
  matches(t, await renew(), renewed, 'during the search')
  lan.sent.length = 0
  await ask({ mac: C })
  await lan.pass(3000)
  await renew()
  t.strictSame(lan.replies(), [], 'and nobody once the link has a server')
})

t.test('a rival that shows during probation ends the leasing', async (t) => {
  const { lan, ask, up } = await setUp(t, 'auto')
  await up(50_000)
  matches(t, await ask({ mac: A }), [{ yiaddr: FIRST }])
  lan.server(RIVAL)
  await lan.pass(4000)
  t.strictSame(await ask({ mac: A, type: 'request', options: { 50: ip(FIRST), 54: ip(US) } }), [])
  matches(t, await ask({ mac: B, options: pxe(0) }), [PROXY_OFFER])
})

t.test("no address is probed while the link may be another server's", async (t) => {
  const { lan, service, pinged, up } = await setUp(t, 'auto')
  async function probes(during) {
    pinged.length = 0
    await during()
    return pinged.length > 0
  }
  t.equal(await probes(() => up(10_000)), true)
  t.equal(await probes(() => up(SEARCH_MS - 1)), false, 'during a new search')
  service.keeper.linkDown()
  t.equal(await probes(() => lan.pass(10_000)), false, 'after a search that lost its carrier')
  t.equal(await probes(() => up(10_000)), true)
  service.keeper.linkDown()
  t.equal(await probes(() => lan.pass(10_000)), false, 'before the carrier is noticed')
  t.equal(await probes(() => up(10_000)), true)
  lan.server(RIVAL)
  await lan.pass(4000)
  t.equal(await probes(() => lan.pass(120_000)), false, 'once a rival has the link')
})

t.test('once a client has chosen a rival, addresses that may be its own are not refused', async (t) => {
  const { ask, up, warnings } = await setUp(t, 'full')
  await up(0)
  const reboot = () => ask({ mac: B, type: 'request', options: { 50: ip('203.0.113.9') } })
  matches(t, await reboot(), [{ type: 'nak' }])
  await ask({ mac: A })
  t.strictSame(await ask({ mac: A, type: 'request', options: { 50: ip('192.0.2.77'), 54: ip(RIVAL) } }), [])
  matches(t, warnings(), [phrase(`Another DHCP server, ${RIVAL}, is answering on eth1`)])
  t.strictSame(await reboot(), [])
})

t.test('an appliance on the same store is no rival, and is told of us before we listen', async (t) => {
  const { lan, service, core, ask, up, warnings } = await setUp(t, 'auto', { listen: false })
  const [friend, joined] = ['192.0.2.3', []]
  core.store.peers = {
    ...core.store.peers,
    join: async (address) => joined.push([formatIpv4(address), lan.sockets.size]),
    includes: async (address) => formatIpv4(address) === friend,
  }
  await service.listen(lan.link())
  t.strictSame(joined, [[US, 0]])
  lan.server(friend)
  await up(SEARCH_MS)
  await ask({ mac: A, type: 'request', options: { 50: ip('192.0.2.77'), 54: ip(friend) } })
  matches(t, await ask({ mac: B }), [{ type: 'offer', yiaddr: FIRST }])
  t.strictSame(warnings(), [])
})

t.test("another Zygote's probe gets an offer, but is no machine and holds no address", async (t) => {
  const { core, ask, up } = await setUp(t, 'full')
  await up(0)
  matches(t, await ask({ mac: A, options: { 77: 'zygote-probe' } }), [{ type: 'offer', yiaddr: FIRST }])
  t.strictSame([await core.store.machines(), await core.store.leases()], [[], []])
  t.strictSame(await ask({ mac: OWN_MAC }), [], "the host's own client gets none")
})

t.test('junk, replies and unknown relays get no answer, and stop nothing', async (t) => {
  const { lan, log, ask, up, warnings } = await setUp(t, 'full')
  await up(0)
  const whole = buildDhcp({ mac: A })
  const junk = [Buffer.alloc(0), Buffer.alloc(300, 0xff), whole.subarray(0, 239)]
  for (const packet of [...junk, serverReply(RIVAL, { mac: A, type: 'discover' })])
    lan.deliver(packet, { port: 67 })
  lan.deliver(whole, { port: 67, fromPort: 0 })
  for (const mac of [A, B]) await ask({ mac, giaddr: '203.0.113.1' }, { to: US, from: '203.0.113.1' })
  t.strictSame(lan.replies(), [])
  t.equal(log.lines.filter(({ msg }) => msg.startsWith('Ignored a DHCP packet')).length, junk.length)
  matches(t, warnings(), [/^Ignored a request, because .*203\.0\.113\.1\b/])
  matches(t, await ask({ mac: A }), [{ type: 'offer', yiaddr: FIRST }])
})

for (const [type, most] of [
  ['discover', 4096],
  ['inform', 8192],
]) {
  t.test(`a flood of ${type} is cut to ${most}, with one warning`, async (t) => {
    const { lan, send, ask, up, warnings } = await setUp(t, 'full')
    await up(0)
    const request = { mac: A, type, ciaddr: type === 'inform' && '192.0.2.77' }
    for (let n = 0; n < most + 100; n++) send(request)
    for (let seen = -1; seen !== lan.sent.length; await lan.pass()) seen = lan.sent.length
    t.strictSame([lan.replies().length, warnings()], [most, [OVERLOADED]])
    t.equal((await ask(request)).length, 1, 'and then it answers again')
  })
}

t.test('a store that fails gives no offer and one warning', async (t) => {
  const { core, ask, up, warnings } = await setUp(t, 'full')
  await up(0)
  core.store.claimAddress = () => Promise.reject(new Error('the disk is full'))
  t.strictSame([await ask({ mac: A }), await ask({ mac: B })], [[], []])
  t.strictSame(warnings(), ['Could not answer a DHCP request: the disk is full'])
  delete core.store.claimAddress
  matches(t, await ask({ mac: A }), [{ type: 'offer' }])
})

t.test('an option that does not fit is named', async (t) => {
  const { ask, up, warnings } = await setUp(t, 'full', { network: `options: { 224: ${'x'.repeat(900)} }` })
  await up(0)
  matches(t, await ask({ mac: A, options: { 55: [224] } }), [{ type: 'offer' }])
  t.strictSame(warnings(), [`DHCP option 224 did not fit in the reply that ${A} accepts`])
})

t.test('closing answers nobody who waits, and leaves nothing open', async (t) => {
  const { lan, service, send, up } = await setUp(t, 'auto')
  await up(0)
  send({ mac: A })
  await lan.pass(1000)
  service.close()
  await lan.pass()
  t.strictSame([lan.replies(), lan.sockets.size, lan.clock.countTimers()], [[], 0, 0])
})

t.test('a port that is taken is named, and the others are closed', async (t) => {
  const { lan, service } = await setUp(t, 'full', { listen: false })
  lan.refuse = ({ port }) => port === 4011 && 'EADDRINUSE'
  await t.rejects(service.listen(lan.link()), /\b4011\b.*already in use/)
  t.equal(lan.sockets.size, 0)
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

t.test('a packet that gets no answer leaves its reason, once a minute', async (t) => {
  const { server, lan, ask, up, told } = await setUp(t, 'proxy', { files: {} })
  await up(0)
  const errors = () => server.log.lines.filter(({ level }) => level === 'error').length
  async function round() {
    await ask({ mac: A })
    await ask({ mac: A, type: null })
    await ask({ mac: A, type: 'request', options: { ...pxe(0), 54: ip(RIVAL) } })
    await ask({ mac: OWN_MAC })
    await ask({ mac: B, options: pxe(0) })
    lan.deliver(serverReply(RIVAL, { mac: A }), { port: 67 })
    lan.deliver(Buffer.alloc(3), { port: 67 })
  }
  await round()
  await round()
  t.strictSame(told(), [
    'No DHCP answer, because it is not booting, and a proxy hands out no addresses',
    'No DHCP answer, because it is BOOTP, which takes nothing from a proxy',
    'No DHCP answer, because it is for the address server',
    'No DHCP answer, because it is from the interface that is served',
    'No DHCP answer, because it is a reply, and not a request',
    'Ignored a DHCP packet, because 3 bytes is too short for DHCP',
  ])
  t.equal(errors(), 1, 'the missing loader')
  server.now += 60_000
  await round()
  t.strictSame([told().length, errors()], [12, 2])
})

t.test('a flood fills neither the log nor the quota for other reasons', async (t) => {
  const { lan, send, ask, up, told, warnings } = await setUp(t, 'proxy')
  await up(0)
  for (let n = 0; n < 200; n++) {
    lan.deliver(Buffer.alloc(n), { port: 67 })
    send({ mac: mac(n), type: 'inform' })
  }
  await lan.pass()
  t.equal(told().length, 10 + 20 + 1)
  await ask({ mac: mac(999), type: null })
  t.match(told().at(-1), /BOOTP/)
  for (let n = 0; n < 200; n++) send({ mac: A, type: 'inform', giaddr: `203.0.113.${n}` })
  await lan.pass()
  t.equal(warnings().length, 10)
})
