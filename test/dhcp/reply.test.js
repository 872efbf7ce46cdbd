import t from 'tap'
import { dhcpServer, mac } from '../support/decisions.js'
import { hex, pxe } from '../support/packets.js'

const A = mac(1)
const SCRIPT = 'http://192.0.2.1:7000/'

t.test('replies are padded to 300 bytes, and echo option 97 if it came', async (t) => {
  const server = await dhcpServer(t)
  const id = Buffer.alloc(17, 9)
  t.same((await server.ask({ mac: A, options: { ...pxe(0), 97: id } })).options[97], id)
  const plain = await server.ask({ mac: A, options: pxe(0), role: 'proxy' })
  t.same([plain.bytes.length, plain.options[97]], [300, undefined])
})

t.test('options by name or number, typed', async (t) => {
  const cases = [
    ['ntp-servers: [192.0.2.1, 192.0.2.2]', 42, 'c0000201 c0000202'],
    ['42: "{{ server.address }}"', 42, 'c0000201'],
    ['domainName: lab', 15, '6c6162'],
    ['interface_mtu: 9000', 26, '2328'],
    ['time-offset: -3600', 2, 'fffff1f0'],
    ['19: true', 19, '01'],
    ['66: 1.2.3.4', 66, '312e322e332e34'],
    ['150: 192.0.2.9', 150, 'c0000209'],
    ['224: { u16: [1, 0x102] }', 224, '0001 0102'],
    ['224: { hex: "00:a6:7f" }', 224, '00a67f'],
    ['43: { 0: a, 2: { u8: 0 }, 241: 192.0.2.1, 9: { 1: b } }', 43, '000161 020100 0903010162 f104c0000201'],
    // The examples of RFC 3442.
    [
      '121: [default via 192.0.2.1, 10.17.0.0/16 via 192.0.2.2, { to: 10.229.0.128/25, via: 192.0.2.3 }]',
      121,
      '00c0000201 100a11c0000202 190ae50080c0000203',
    ],
    ['domain-search: [a.example, b.]', 119, '0161076578616d706c6500 016200'],
    [`225: "{{ cell_url('phone/config') }}"`, 225, Buffer.from(`${SCRIPT}cell/phone/config`).toString('hex')],
  ]
  for (const [option, code, bytes] of cases) {
    const server = await dhcpServer(t, { network: `options: { ${option} }` })
    t.equal((await server.ask({ mac: A })).hex(code), bytes.replaceAll(' ', ''), option)
  }
  const server = await dhcpServer(t, {
    network: 'options: { 15: network, 17: network, 18: network }',
    more: `rules: [{ match: {}, options: { 15: rule, 17: rule } }]\nhosts: [{ mac: "${A}", options: { 15: host } }]`,
  })
  const offer = await server.ask({ mac: A })
  t.same([15, 17, 18].map(offer.text), ['host', 'rule', 'network'])
})

t.test("long options are split, and a reply keeps to the client's size", async (t) => {
  const [long, short] = ['x'.repeat(600), 'y'.repeat(50)]
  const server = await dhcpServer(t, {
    network: `options: { 224: ${long}, 225: ${'z'.repeat(250)}, 226: ${short} }`,
  })
  const roomy = await server.ask({ mac: A, options: { ...pxe(0), 57: hex('05dc') } })
  t.same([roomy.text(224), roomy.order.filter((code) => code === 224).length, roomy.dropped], [long, 3, []])
  const tight = await server.ask({ mac: A, options: { ...pxe(0), 55: [225, 226] } })
  t.ok(tight.bytes.length <= 548)
  t.same(
    [tight.dropped, tight.text(226), tight.hex(52), tight.file],
    [[224], short, '02', 'undionly.kpxe'],
    'sname is overloaded, never file',
  )
})
