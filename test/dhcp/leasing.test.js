import t from 'tap'
import { deriveRange } from '../../dist/dhcp/network.js'
import { formatRange, parseCidr, parseIpv4 } from '../../dist/net/ipv4.js'
import { dhcpServer, mac } from '../support/decisions.js'
import { matches, phrase } from '../support/match.js'
import { hex, ip, pxe, tlv } from '../support/packets.js'

const [A, B, C] = [1, 2, 3].map(mac)
const US = ip('192.0.2.1')
const HOUR = 3_600_000
const ONE = { network: 'range: 192.0.2.100-192.0.2.100' }

t.test('the pool is derived from the subnet', async (t) => {
  const derived = (cidr) => formatRange(deriveRange(parseCidr(cidr)))
  t.equal(derived('192.0.2.1/24'), '192.0.2.100-192.0.2.250')
  t.equal(derived('198.18.0.1/15'), '198.18.0.100-198.19.255.250')
  t.equal(derived('192.0.2.17/28'), '192.0.2.20-192.0.2.30')
  t.equal(derived('192.0.2.1/30'), '192.0.2.1-192.0.2.2')
})

t.test('a lease has its times and netmask, and a router and DNS only when set', async (t) => {
  const ack = await (await dhcpServer(t)).lease({ mac: A })
  matches(t, ack, { type: 'ack', yiaddr: '192.0.2.100', server: '192.0.2.1', to: '255.255.255.255:68' })
  t.same(
    [51, 58, 59].map((code) => ack.options[code].readUInt32BE()),
    [3600, 1800, 3150],
  )
  t.same([ack.hex(1), ack.options[3], ack.options[6], ack.file], ['ffffff00', undefined, undefined, ''])
  const routed = await (
    await dhcpServer(t, { network: 'router: 192.0.2.100, dns: [192.0.2.101, 198.51.100.1]' })
  ).lease({ mac: A })
  t.same(
    [routed.hex(3), routed.hex(6), routed.yiaddr],
    ['c0000264', 'c0000265c6336401', '192.0.2.102'],
    'and they are kept out of the pool',
  )
})

t.test('a lease is keyed on chaddr, whatever option 61 says', async (t) => {
  const server = await dhcpServer(t)
  const first = await server.lease({ mac: A, options: { 61: 'firmware' } })
  const second = await server.lease({ mac: A, options: { 61: 'installer' } })
  t.equal(second.yiaddr, first.yiaddr)
  t.equal(second.text(61), 'installer', 'which is echoed')
  t.not((await server.lease({ mac: B, options: { 61: 'installer' } })).yiaddr, first.yiaddr)
})

t.test('an offer is held, and then lapses', async (t) => {
  const server = await dhcpServer(t, ONE)
  t.equal((await server.ask({ mac: A })).yiaddr, '192.0.2.100')
  matches(t, await server.ask({ mac: B }), {
    type: undefined,
    reason: /pool 192.0.2.100-192.0.2.100 on eth1 is full/,
    event: { level: 'error' },
  })
  t.equal((await server.ask({ mac: A })).yiaddr, '192.0.2.100')
  server.now += 61_000
  t.equal((await server.lease({ mac: B })).yiaddr, '192.0.2.100')
  t.equal(
    (await server.ask({ type: 'request', mac: A, options: { 50: ip('192.0.2.100'), 54: US } })).type,
    'nak',
  )
})

t.test('a wish for a free address is granted, and no other', async (t) => {
  const server = await dhcpServer(t)
  t.equal((await server.lease({ mac: A, options: { 50: ip('192.0.2.150') } })).yiaddr, '192.0.2.150')
  t.equal((await server.ask({ mac: B, options: { 50: ip('192.0.2.150') } })).yiaddr, '192.0.2.100')
  t.equal((await server.ask({ mac: C, options: { 50: ip('192.0.2.5') } })).yiaddr, '192.0.2.101')
})

t.test('INIT-REBOOT', async (t) => {
  const server = await dhcpServer(t)
  await server.lease({ mac: A })
  const reboot = (who, address, more) =>
    server.ask({ type: 'request', mac: who, options: { 50: ip(address) }, ...more })
  t.equal((await reboot(A, '192.0.2.100')).type, 'ack')
  matches(
    t,
    await reboot(A, '192.0.2.101'),
    { type: 'nak', to: '255.255.255.255:68', yiaddr: '0.0.0.0' },
    'not its address',
  )
  t.match(
    (await reboot(B, '203.0.113.9')).text(56),
    phrase('is not on 192.0.2.0/24'),
    'the wrong network, with the reason',
  )
  t.equal((await reboot(B, '192.0.2.100')).type, 'nak', "another machine's")
  t.equal((await reboot(B, '192.0.2.120')).type, undefined, 'a client that we have no record of gets silence')
  t.equal(
    (await reboot(B, '203.0.113.9', { shared: true })).type,
    undefined,
    "as does another server's client",
  )
})

t.test('RENEW and REBIND extend a lease, by unicast', async (t) => {
  const server = await dhcpServer(t, ONE)
  await server.lease({ mac: A })
  for (const unicast of [true, false]) {
    server.now += 0.9 * HOUR
    matches(t, await server.ask({ type: 'request', mac: A, ciaddr: '192.0.2.100', unicast }), {
      type: 'ack',
      ciaddr: '192.0.2.100',
      to: '192.0.2.100:68',
    })
    t.equal((await server.ask({ mac: B })).type, undefined)
  }
  matches(t, await server.ask({ type: 'request', mac: B, ciaddr: '192.0.2.100' }), {
    type: 'nak',
    to: '255.255.255.255:68',
  })
  t.equal(
    (await server.ask({ type: 'request', mac: B, ciaddr: '192.0.2.9' })).type,
    undefined,
    'an address that is not ours to give',
  )
  t.equal(
    (await (await dhcpServer(t)).ask({ type: 'request', mac: A, ciaddr: '192.0.2.130' })).type,
    'ack',
    'a lease that we have lost',
  )
})

t.test('expired addresses are reused last, the oldest first', async (t) => {
  const server = await dhcpServer(t, { network: 'range: 192.0.2.100-192.0.2.102' })
  await server.lease({ mac: A })
  await server.lease({ mac: B })
  server.now += 1000
  await server.lease({ mac: A })
  server.now += 2 * HOUR
  const next = []
  for (const n of [10, 11, 12]) next.push((await server.lease({ mac: mac(n) })).yiaddr)
  t.same(next, ['192.0.2.102', '192.0.2.101', '192.0.2.100'])
})

t.test('RELEASE frees an address, but only its holder can', async (t) => {
  const server = await dhcpServer(t, ONE)
  await server.lease({ mac: A })
  const release = (who) =>
    server.ask({ type: 'release', mac: who, ciaddr: '192.0.2.100', options: { 54: US } })
  await release(B)
  t.equal((await server.ask({ mac: B })).type, undefined)
  t.equal((await release(A)).type, undefined)
  t.equal((await server.ask({ mac: B })).yiaddr, '192.0.2.100')
})

t.test('DECLINE puts an address in quarantine', async (t) => {
  const server = await dhcpServer(t, ONE)
  await server.lease({ mac: A })
  const decline = (who) =>
    server.ask({ type: 'decline', mac: who, options: { 50: ip('192.0.2.100'), 54: US } })
  t.match((await decline(B)).reason, phrase('not its lease'))
  matches(t, await decline(A), { reason: /quarantine/, event: { level: 'warn' } })
  for (const who of [A, B]) t.equal((await server.ask({ mac: who })).type, undefined)
  server.now += HOUR + 1
  t.equal((await server.ask({ mac: B })).yiaddr, '192.0.2.100')
})

t.test('INFORM gets settings and no lease', async (t) => {
  const server = await dhcpServer(t, { network: 'dns: 192.0.2.1' })
  const ack = await server.ask({ type: 'inform', mac: A, ciaddr: '192.0.2.7' })
  matches(t, ack, { type: 'ack', yiaddr: '0.0.0.0', to: '192.0.2.7:68' })
  t.same([ack.options[51], ack.hex(6), await server.core.store.leases()], [undefined, 'c0000201', []])
})

t.test('a REQUEST for another server frees our offer, and names the rival', async (t) => {
  const server = await dhcpServer(t, ONE)
  await server.ask({ mac: A })
  const decision = await server.ask({
    type: 'request',
    mac: A,
    options: { 50: ip('192.0.2.50'), 54: ip('192.0.2.2') },
  })
  matches(t, decision, { type: undefined, rival: parseIpv4('192.0.2.2') })
  t.equal((await server.ask({ mac: B })).yiaddr, '192.0.2.100')
})

t.test('reservations', async (t) => {
  const server = await dhcpServer(t, {
    more: `hosts:\n  - { name: bench-1, mac: "${A}", ip: 192.0.2.100 }\n  - { mac: "${C}", ip: 203.0.113.5 }`,
  })
  t.equal((await server.lease({ mac: B })).yiaddr, '192.0.2.101', 'one inside the pool goes to no one else')
  const ack = await server.lease({ mac: A })
  t.same([ack.yiaddr, ack.text(12)], ['192.0.2.100', 'bench-1'])
  t.equal(
    (await server.ask({ type: 'request', mac: A, ciaddr: '192.0.2.140' })).type,
    'nak',
    'its host is moved onto it',
  )
  t.equal((await server.lease({ mac: C })).yiaddr, '192.0.2.102', 'one on another subnet does not apply')
})

t.test('a burst of clients gets distinct addresses until the pool is full', async (t) => {
  const server = await dhcpServer(t, { network: 'range: 192.0.2.2-192.0.2.254' })
  const offers = await Promise.all(Array.from({ length: 300 }, (_, n) => server.ask({ mac: mac(n) })))
  const addresses = offers.flatMap((offer) => offer.yiaddr ?? [])
  t.same([addresses.length, new Set(addresses).size], [253, 253])
})

t.test('an address that answers is not offered, until it has fallen silent', async (t) => {
  const server = await dhcpServer(t, { network: 'range: 192.0.2.100-192.0.2.101' })
  const squatters = new Set([parseIpv4('192.0.2.100')])
  await server.pool.start((onSeen) => ({
    light: true,
    ask: (addresses) => addresses.forEach((address) => squatters.has(address) && onSeen(address, C)),
    collect() {},
    close() {},
  }))
  t.teardown(() => server.pool.stop())
  t.equal((await server.lease({ mac: A })).yiaddr, '192.0.2.101')
  t.ok(server.log.has(/192.0.2.100 is in the pool but in use by 52:54:00:00:00:03/))
  server.now += 1000
  t.match((await server.ask({ mac: B })).reason, phrase('other devices answer on 1 of its addresses'))
  squatters.clear()
  const offers = []
  for (let tries = 0; tries < 2; tries++)
    offers.push((await ((server.now += 1000), server.ask({ mac: B }))).yiaddr)
  t.equal(offers.at(-1), '192.0.2.100')
})

t.test('relays', async (t) => {
  const server = await dhcpServer(t, {
    more: '  - { subnet: 198.51.100.0/24, range: 198.51.100.10-198.51.100.20 }',
  })
  const agent = Buffer.concat([tlv(1, 'Ethernet1/7'), tlv(2, hex('001122334455'))])
  const relayed = { mac: A, giaddr: '198.51.100.1', options: { 82: agent, 97: Buffer.alloc(17, 7) } }
  const ack = await server.lease(relayed)
  matches(t, ack, { yiaddr: '198.51.100.10', giaddr: '198.51.100.1', to: '198.51.100.1:67' })
  t.same([ack.options[82], ack.order.at(-1)], [agent, 82], 'option 82 is echoed, last')
  t.equal(ack.hex(3), 'c6336401', 'the relay is the router')
  const nak = await server.ask({ ...relayed, type: 'request', options: { 82: agent, 50: ip('192.0.2.100') } })
  matches(t, nak, { type: 'nak', flags: 0x8000, to: '198.51.100.1:67' })
  const renewed = await server.ask({ type: 'request', mac: A, ciaddr: '198.51.100.10', unicast: true })
  t.same([renewed.to, renewed.hex(3)], ['198.51.100.10:68', 'c6336401'], 'a renewal comes directly')
  t.equal((await server.ask({ ...relayed, type: 'request', ciaddr: '198.51.100.10' })).to, '198.51.100.1:67')
  t.match((await server.ask({ mac: B, giaddr: '203.0.113.1' })).reason, /203.0.113.1; add it to "networks"/)
  const selected = await server.ask({
    mac: B,
    giaddr: '203.0.113.1',
    options: { 82: tlv(5, ip('198.51.100.0')) },
  })
  matches(t, selected, { yiaddr: '198.51.100.11', to: '203.0.113.1:67' }, 'link selection')
})

t.test('what is not a request gets a reason and no answer', async (t) => {
  const server = await dhcpServer(t)
  matches(t, await server.ask({ mac: A, type: 'offer' }), { type: undefined, reason: /not a request/ })
  matches(t, await server.ask({ mac: A, type: 'request' }), { type: undefined, reason: /no address/ })
})

t.test('DISCOVERs from one MAC at once hold one address', async (t) => {
  const server = await dhcpServer(t, { network: 'range: 192.0.2.100-192.0.2.104' })
  const asks = [100, 101, 102, 103, 104].map((last) =>
    server.ask({ mac: A, options: { 50: ip(`192.0.2.${last}`) } }),
  )
  const next = server.ask({ mac: B })
  t.strictSame(new Set((await Promise.all(asks)).map(({ yiaddr }) => yiaddr)), new Set(['192.0.2.100']))
  t.equal((await next).yiaddr, '192.0.2.101', 'and the next client need not ask again')
  t.equal((await server.core.store.leases()).length, 2)
})

t.test("a reservation goes to whichever of its host's ports asked last", async (t) => {
  const server = await dhcpServer(t, { more: `hosts: [{ mac: ["${A}", "${B}"], ip: 192.0.2.10 }]` })
  const holders = async () => (await server.core.store.leases()).map(({ mac, state }) => [mac, state])
  await server.lease({ mac: A })
  t.equal((await server.ask({ mac: B })).yiaddr, '192.0.2.10')
  t.strictSame(await holders(), [[A, 'bound']], 'an offer takes nothing away')
  for (const port of [B, A]) {
    matches(t, await server.lease({ mac: port }), { type: 'ack', yiaddr: '192.0.2.10' })
    t.strictSame(await holders(), [[port, 'bound']])
  }
  const request = { type: 'request', options: { 50: ip('192.0.2.10') } }
  t.equal((await server.ask({ ...request, mac: B })).type, 'ack', 'also with no DISCOVER')
  t.equal((await server.ask({ ...request, mac: C })).type, 'nak')
  await server.ask({ ...request, type: 'decline', mac: B })
  t.equal((await server.lease({ mac: A })).yiaddr, '192.0.2.100', 'but not out of quarantine')
})

t.test('one MAC has its reservation, name and options on each of two VLANs', async (t) => {
  const server = await dhcpServer(t, {
    more: `  - { subnet: 198.51.100.0/24 }
hosts:
  - { name: nas, mac: "${A}", ip: 192.0.2.10, options: { 3: 192.0.2.9 } }
  - { name: nas-iot, mac: "${A}", ip: 198.51.100.100 }`,
  })
  const given = (ack) => [ack.yiaddr, ack.text(12), ack.options[3].join('.')]
  const giaddr = '198.51.100.1'
  t.equal((await server.lease({ mac: B, giaddr })).yiaddr, '198.51.100.101')
  t.strictSame(given(await server.lease({ mac: A })), ['192.0.2.10', 'nas', '192.0.2.9'])
  t.strictSame(given(await server.lease({ mac: A, giaddr })), ['198.51.100.100', 'nas-iot', giaddr])
  t.strictSame(
    (await server.core.store.leasesOf(A)).map(({ state }) => state),
    ['bound', 'bound'],
  )
})

t.test('a relay that selects the link, or stands in for the server', async (t) => {
  const relayed = async (...subOptions) => {
    const server = await dhcpServer(t, { more: '  - { subnet: 198.51.100.0/24 }' })
    const options = { 82: Buffer.concat(subOptions) }
    return (fields) =>
      server.ask({ mac: A, giaddr: '203.0.113.1', ...fields, options: { ...options, ...fields?.options } })
  }
  const selected = await (await relayed(tlv(5, ip('198.51.100.100'))))()
  t.strictSame(
    [selected.yiaddr, selected.hex(3), selected.server],
    ['198.51.100.101', 'c6336464', '192.0.2.1'],
  )

  const ask = await relayed(tlv(5, ip('198.51.100.0')), tlv(11, ip('198.51.100.1')))
  const offer = await ask({ options: pxe(0) })
  matches(t, offer, { server: '198.51.100.1', siaddr: '192.0.2.1', to: '203.0.113.1:67' })
  t.equal(offer.hex(3), 'c6336401')
  const request = (address, server) => ask({ type: 'request', options: { 50: ip(address), 54: ip(server) } })
  matches(t, await request(offer.yiaddr, offer.server), { type: 'ack', server: '198.51.100.1' })
  matches(t, await request('192.0.2.100', offer.server), { type: 'nak', server: '198.51.100.1' })
  t.equal((await request(offer.yiaddr, '198.51.100.2')).type, undefined)
  t.equal((await ask({ role: 'proxy', options: pxe(0) })).server, '192.0.2.1', 'a proxy names itself')
  const release = { type: 'release', ciaddr: offer.yiaddr, options: { 54: ip(offer.server) } }
  t.equal((await ask(release)).reason, 'Released 198.51.100.100')
})
