import { createRequire } from 'node:module'
import fc from 'fast-check'
import t from 'tap'
import { decode, encode } from '../../dist/dhcp/codec.js'
import { dhcpServer, mac } from '../support/decisions.js'
import { matches } from '../support/match.js'
import { buildDhcp, hex, ipxe, pxe, tlv } from '../support/packets.js'

const SEEDED = { seed: 2131, numRuns: 2000 }
const optionsOf = (fields) =>
  Object.fromEntries(
    [...decode(buildDhcp({ mac: mac(1), ...fields })).message.options].map(([code, value]) => [
      code,
      value.toString(),
    ]),
  )

t.test('pad bytes are skipped, and a missing end mark forgiven', async (t) => {
  matches(
    t,
    optionsOf({ tail: Buffer.concat([hex('000000'), tlv(12, 'name'), hex('00'), tlv(60, 'class')]) }),
    {
      12: 'name',
      60: 'class',
    },
  )
  t.equal(decode(buildDhcp({ mac: mac(1) }).subarray(0, -1)).kind, 'message')
})

t.test('overloaded fields are read, and a split option is joined in the order of RFC 3396', async (t) => {
  const fields = {
    options: { 52: [3], 60: 'one ' },
    file: Buffer.concat([tlv(60, 'two '), hex('ff')]),
    sname: Buffer.concat([tlv(60, 'three'), hex('ff')]),
  }
  t.equal(optionsOf(fields)[60], 'one two three')
  t.equal(optionsOf({ ...fields, options: { 60: 'one ' } })[60], 'one ')
})

t.test('junk is named', async (t) => {
  matches(t, decode(Buffer.alloc(1)), { kind: 'junk', reason: /too short/ })
  matches(t, decode(Buffer.alloc(300)), { kind: 'junk', reason: /cookie/ })
  matches(t, decode(buildDhcp({ mac: mac(1), tail: hex('3c40') })), {
    kind: 'junk',
    reason: /runs past the end/,
  })
})

t.test("the dhcp package's decoder reads our offer as we meant it", async (t) => {
  const offer = await (
    await dhcpServer(t, { network: 'router: 192.0.2.254, options: { 15: lab.example }' })
  ).ask({ mac: mac(1), options: pxe(7), xid: 77 })
  matches(t, createRequire(import.meta.url)('dhcp/lib/protocol.js').parse(offer.bytes), {
    op: 2,
    xid: 77,
    yiaddr: '192.0.2.100',
    siaddr: '192.0.2.1',
    chaddr: '52-54-00-00-00-01',
    file: 'ipxe.efi',
    options: { 1: '255.255.255.0', 3: ['192.0.2.254'], 15: 'lab.example', 51: 3600, 53: 2, 54: '192.0.2.1' },
  })
})

const bytes = (maxLength) => fc.uint8Array({ maxLength, size: 'max' }).map(Buffer.from)

t.test('what is encoded decodes to the same, within the limit', async (t) => {
  const base = decode(buildDhcp({ mac: mac(1) })).message
  const options = fc.uniqueArray(
    fc.tuple(
      fc.integer({ min: 1, max: 254 }).filter((code) => code !== 52 && code !== 82),
      bytes(400),
    ),
    { selector: ([code]) => code, maxLength: 8 },
  )
  const property = fc.property(options, fc.integer({ min: 548, max: 1472 }), (entries, limit) => {
    const { packet, dropped } = encode({ ...base, file: 'kept', options: new Map(entries) }, limit)
    const { options, file } = decode(packet).message
    return (
      packet.length <= limit &&
      file === 'kept' &&
      entries.every(([code, value]) =>
        dropped.includes(code) ? !options.has(code) : value.equals(options.get(code)),
      )
    )
  })
  t.doesNotThrow(() => fc.assert(property, SEEDED))
})

t.test('no damage to a packet makes the decoder throw', async (t) => {
  const sample = buildDhcp({ mac: mac(1), options: { ...ipxe(), 52: [3], 82: tlv(1, 'port') } })
  const property = fc.property(
    fc.array(fc.tuple(fc.nat(sample.length - 1), fc.nat(255))),
    fc.nat(sample.length),
    bytes(64),
    (edits, cut, tail) => {
      const packet = Buffer.from(sample)
      for (const [at, value] of edits) packet[at] = value
      return [packet, Buffer.concat([packet.subarray(0, cut), tail])].every((one) =>
        ['message', 'junk'].includes(decode(one).kind),
      )
    },
  )
  t.doesNotThrow(() => fc.assert(property, SEEDED))
})
