import t from 'tap'
import { ModeKeeper } from '../../dist/dhcp/mode-keeper.js'
import { formatIpv4, parseCidr, parseIpv4 } from '../../dist/net/ipv4.js'
import { matches, phrase } from '../support/match.js'
import { memoryLink } from '../support/memory-link.js'
import { memoryLog } from '../support/site.js'

const [RIVAL, FRIEND] = ['192.0.2.2', '192.0.2.3']
const ALONE = { mode: 'full', reason: 'no other DHCP server answered' }
const BESIDE_RIVAL = { mode: 'proxy', reason: `another DHCP server, ${RIVAL}, answered` }
const WARNING = { level: 'warn', msg: phrase(`Another DHCP server, ${RIVAL}, is answering on eth1`) }
const SEARCH_MS = 3500

function setUp(t, wanted = 'auto') {
  const [lan, log] = [memoryLink(t), memoryLog()]
  const keeper = new ModeKeeper(wanted, log, async (server) => formatIpv4(server) === FRIEND)
  t.teardown(() => keeper.stop())
  function up(ms, fields, announce = false) {
    keeper.linkUp(lan.link(fields), announce)
    return lan.pass(ms)
  }
  return { lan, keeper, up, lines: log.lines }
}

for (const [fields, reason] of [
  [{ dynamic: true }, 'the interface got its own address by DHCP'],
  [{ defaultRoute: true }, 'the interface carries the default route'],
  [{ dynamic: true, carrier: false }, 'the interface got its own address by DHCP'],
  [{ cidr: parseCidr('192.0.2.1/31') }, 'its subnet has no address to lease'],
]) {
  t.test(`auto is a proxy, and sends nothing, given ${Object.keys(fields).join(' and ')}`, async (t) => {
    const { lan, keeper, up } = setUp(t)
    await up(0, fields)
    t.strictSame([keeper.state, keeper.unsure], [{ mode: 'proxy', reason }, false])
    await lan.pass(120_000)
    t.strictSame(lan.sent, [])
  })
}

t.test('auto is off until a whole search has found nobody', async (t) => {
  const { lan, keeper, up } = setUp(t)
  await up(SEARCH_MS - 1)
  t.strictSame([keeper.state.mode, keeper.unsure], ['off', true])
  await lan.pass(1)
  t.strictSame([keeper.state, keeper.unsure], [ALONE, false])
})

t.test('a rival that answers at once gets the link, and is not asked again', async (t) => {
  const { lan, keeper, up } = setUp(t)
  lan.server(RIVAL)
  await up(0)
  t.strictSame([keeper.state, keeper.unsure], [BESIDE_RIVAL, false])
  await lan.pass(120_000)
  t.equal(lan.sent.length, 1)
})

t.test('a rival that first answers at the end of probation gets the link', async (t) => {
  const { lan, keeper, up, lines } = setUp(t)
  await up(62_500)
  t.strictSame(keeper.state, ALONE)
  lan.server(RIVAL)
  await lan.pass(1000)
  t.strictSame(keeper.state, BESIDE_RIVAL)
  t.strictSame([...keeper.rivals].map(formatIpv4), [RIVAL])
  matches(t, lines, [{ level: 'warn', msg: `eth1: now mode proxy, because ${BESIDE_RIVAL.reason} late` }])
})

t.test('after probation a rival gets one warning, and not the link', async (t) => {
  const { lan, keeper, up, lines } = setUp(t)
  await up(64_000)
  lan.server(RIVAL)
  lan.sent.length = 0
  await lan.pass(90_000)
  matches(t, lan.sent, [{ at: 90_000 }, { at: 120_000 }, { at: 150_000 }], 'it looks every 30 s')
  t.strictSame(keeper.state, ALONE)
  matches(t, lines, [WARNING])
})

t.test('mode full stays, and warns of a rival', async (t) => {
  const { lan, keeper, up, lines } = setUp(t, 'full')
  lan.server(RIVAL)
  await up(0, { dynamic: true })
  matches(t, lines, [WARNING])
  await lan.pass(120_000)
  keeper.linkDown()
  t.strictSame([keeper.state, keeper.unsure], [{ mode: 'full', reason: 'as configured' }, false])
})

for (const mode of ['proxy', 'off']) {
  t.test(`mode ${mode} looks for nobody, and minds nobody`, async (t) => {
    const { lan, keeper, up, lines } = setUp(t, mode)
    keeper.sawRival(lan.link(), parseIpv4(RIVAL))
    await up(120_000)
    t.strictSame([keeper.state.mode, lan.sent, lines], [mode, [], []])
  })
}

t.test('a port without a carrier is searched when it gets one', async (t) => {
  const { lan, keeper, up, lines } = setUp(t)
  await up(120_000, { carrier: false })
  t.strictSame([keeper.state.mode, keeper.unsure, lan.sent], ['full', true, []])
  lan.server(RIVAL, 3000)
  await up(2999, {}, true)
  t.equal(keeper.unsure, true)
  await lan.pass(1)
  t.strictSame([keeper.state, keeper.unsure], [BESIDE_RIVAL, false])
  matches(t, lines, [{ level: 'info', msg: `eth1: mode proxy, because ${BESIDE_RIVAL.reason}` }])
})

t.test('a carrier that returns brings a new search and a new probation', async (t) => {
  const { lan, keeper, up, lines } = setUp(t)
  await up(100_000)
  keeper.linkDown()
  t.strictSame([keeper.unsure, lan.clock.countTimers()], [true, 0])
  await up(SEARCH_MS - 1, {}, true)
  t.equal(keeper.unsure, true)
  await lan.pass(1)
  t.strictSame([keeper.state, keeper.unsure, lines], [ALONE, false, []], 'no change, so nothing is said')
  lan.server(RIVAL)
  await lan.pass(1000)
  t.strictSame(keeper.state, BESIDE_RIVAL)
})

t.test('a rival that has fallen silent keeps the link', async (t) => {
  const { lan, keeper, up } = setUp(t)
  const stop = lan.server(RIVAL)
  await up(0)
  stop()
  keeper.linkDown()
  await up(120_000)
  t.strictSame(keeper.state, BESIDE_RIVAL)
})

t.test('a search that is cut short decides nothing', async (t) => {
  const { lan, keeper, up } = setUp(t)
  await up(3000)
  keeper.linkDown()
  await lan.pass(10_000)
  t.strictSame([keeper.state.mode, lan.sockets.size], ['off', 0])
  await up(3000)
  await up(SEARCH_MS - 1)
  t.strictSame([keeper.state.mode, keeper.unsure], ['off', true], 'nor does it end the next one')
  await lan.pass(1)
  t.strictSame(keeper.state, ALONE)
})

t.test('if it cannot search, auto is a proxy until it can', async (t) => {
  const { lan, keeper, up } = setUp(t)
  lan.refuse = () => 'EACCES'
  await up(0)
  matches(t, keeper.state, { mode: 'proxy', reason: /failed \(bind EACCES\); choose with --mode$/ })
  lan.refuse = undefined
  await up(SEARCH_MS)
  t.strictSame(keeper.state, ALONE)
})

t.test('a later search that fails changes nothing, and is not the last', async (t) => {
  const { lan, keeper, up, lines } = setUp(t)
  await up(SEARCH_MS)
  lan.refuse = () => 'EADDRINUSE'
  await lan.pass(4000)
  t.strictSame(keeper.state, ALONE)
  matches(t, lines, [{ level: 'debug', msg: /^Could not look .* bind EADDRINUSE$/ }])
  lan.refuse = undefined
  lan.server(RIVAL)
  await lan.pass(4000)
  t.strictSame(keeper.state, BESIDE_RIVAL)
})

t.test('an appliance on the same store is no rival', async (t) => {
  const { lan, keeper, up, lines } = setUp(t)
  lan.server(FRIEND)
  await up(100_000)
  keeper.sawRival(lan.link(), parseIpv4(FRIEND))
  await lan.pass()
  t.strictSame([keeper.state, keeper.rivals.size, lines], [ALONE, 0, []])
})

t.test('what clients say of other servers never changes the mode, and is bounded', async (t) => {
  const { lan, keeper, up, lines } = setUp(t)
  await up(SEARCH_MS)
  for (let n = 0; n < 100; n++) keeper.sawRival(lan.link(), parseIpv4(`198.51.100.${n >> 1}`))
  await lan.pass()
  t.strictSame([keeper.state, keeper.rivals.size, lines.length], [ALONE, 16, 16])
})
