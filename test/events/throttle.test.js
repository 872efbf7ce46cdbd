import t from 'tap'
import { mac } from '../support/decisions.js'
import { setUp } from '../support/dhcp-service.js'
import { matches } from '../support/match.js'
import { OWN_MAC, serverReply, US } from '../support/memory-link.js'
import { buildDhcp, ip, pxe } from '../support/packets.js'

const A = mac(1)
const B = mac(2)
const RIVAL = '192.0.2.2'
const FIRST = '192.0.2.100'
const OVERLOADED = 'DHCP requests are arriving faster than they can be answered; some are dropped'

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
  // As many as may wait on the store, and those in the backlog.
  ['inform', 8192 + 1024],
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
  /** The backlog takes at least one request in each turn of the event loop. */
  async function turns() {
    for (let n = 0; n < 200; n++) await lan.pass()
  }
  await up(0)
  for (let n = 0; n < 200; n++) {
    lan.deliver(Buffer.alloc(n), { port: 67 })
    send({ mac: mac(n), type: 'inform' })
  }
  await turns()
  t.equal(told().length, 10 + 20 + 1)
  await ask({ mac: mac(999), type: null })
  t.match(told().at(-1), /BOOTP/)
  for (let n = 0; n < 200; n++) send({ mac: A, type: 'inform', giaddr: `203.0.113.${n}` })
  await turns()
  t.equal(warnings().length, 10)
})
