import t from 'tap'
import { formatIpv4 } from '../../dist/net/ipv4.js'
import { mac } from '../support/decisions.js'
import { setUp } from '../support/dhcp-service.js'
import { matches, phrase } from '../support/match.js'
import { EVERYONE, OWN_MAC, US } from '../support/memory-link.js'
import { ip, pxe } from '../support/packets.js'

const A = mac(1)
const B = mac(2)
const C = mac(3)
const RIVAL = '192.0.2.2'
const FIRST = '192.0.2.100'
const PROXY_OFFER = { type: 'offer', yiaddr: '0.0.0.0', server: US }
const SEARCH_MS = 3500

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

t.test('a store that fails gives no offer and one warning', async (t) => {
  const { core, ask, up, warnings } = await setUp(t, 'full')
  await up(0)
  core.store.offerAddress = () => Promise.reject(new Error('the disk is full'))
  t.strictSame([await ask({ mac: A }), await ask({ mac: B })], [[], []])
  t.strictSame(warnings(), ['Could not answer a DHCP request: the disk is full'])
  delete core.store.offerAddress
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
