import fc from 'fast-check'
import t from 'tap'
import { dhcpServer, mac } from '../support/decisions.js'

const SEEDED = { seed: 2131, numRuns: 2000 }

const bytes = (maxLength) => fc.uint8Array({ maxLength, size: 'max' }).map(Buffer.from)

t.test('no sequence of odd requests makes a decision throw, or gives an address twice', async (t) => {
  const server = await dhcpServer(t, { network: 'range: 192.0.2.100-192.0.2.104, lease: 100s' })
  const address = fc.integer({ min: 99, max: 105 }).map((last) => `192.0.2.${last}`)
  const request = fc.record({
    type: fc.constantFrom('discover', 'request', 'request', 'request', 'release', 'inform', 'ack'),
    mac: fc.nat(8).map(mac),
    role: fc.constantFrom('full', 'full', 'full', 'proxy', 'pxe'),
    ciaddr: fc.option(address, { nil: undefined, freq: 2 }),
    options: fc.dictionary(
      fc.constantFrom(
        '12',
        '43',
        '50',
        '54',
        '55',
        '57',
        '60',
        '61',
        '77',
        '82',
        '93',
        '97',
        '118',
        '124',
        '175',
      ),
      bytes(20),
      { maxKeys: 4 },
    ),
  })
  const held = new Map()
  let acks = 0
  const property = fc.asyncProperty(request, async (fields) => {
    server.now += 1000
    const reply = await server.ask(fields)
    if (fields.type === 'release' && held.get(fields.ciaddr)?.mac === fields.mac) held.delete(fields.ciaddr)
    if (reply.type !== 'ack' || reply.yiaddr === '0.0.0.0') return true
    const last = held.get(reply.yiaddr)
    for (const [other, { mac }] of held) if (mac === fields.mac) held.delete(other)
    held.set(reply.yiaddr, { mac: fields.mac, until: server.now + 100_000 })
    acks++
    return !last || last.mac === fields.mac || last.until <= server.now
  })
  await t.resolves(fc.assert(property, { ...SEEDED, numRuns: 5000 }))
  t.ok(acks > 20, `${acks} leases were granted on the way`)
})
