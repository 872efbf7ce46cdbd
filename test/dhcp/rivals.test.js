import t from 'tap'
import { findRival } from '../../dist/dhcp/rivals.js'
import { formatIpv4 } from '../../dist/net/ipv4.js'
import { matches } from '../support/match.js'
import { EVERYONE, memoryLink, OWN_MAC, serverReply, US } from '../support/memory-link.js'

const RIVAL = '192.0.2.2'

/** Starts a search. `found` is `nobody` or an address once it has ended. */
async function search(lan, options) {
  const result = { found: undefined }
  findRival({ link: lan.link(), ...options }).then((rival) => {
    result.found = rival === undefined ? 'nobody' : formatIpv4(rival)
  })
  await lan.pass()
  return result
}

const leftOpen = (lan) => [lan.sockets.size, lan.clock.countTimers()]

t.test('on a silent link it asks four times in 3.5 s, and leaves nothing open', async (t) => {
  const lan = memoryLink(t)
  const result = await search(lan)
  await lan.pass(3499)
  t.equal(result.found, undefined)
  await lan.pass(1)
  t.equal(result.found, 'nobody')
  const probe = { type: 'discover', mac: OWN_MAC, flags: 0x8000, from: `${US}:68`, to: `${EVERYONE}:67` }
  matches(
    t,
    lan.sent,
    [0, 1000, 2000, 3000].map((at) => ({ ...probe, at, xid: lan.sent[0].xid })),
  )
  t.equal(lan.sent[0].text(77), 'zygote-probe')
  t.strictSame(leftOpen(lan), [0, 0])
})

t.test('the first offer ends the search, and is not taken up', async (t) => {
  const lan = memoryLink(t)
  lan.server(RIVAL)
  lan.server('192.0.2.3')
  t.equal((await search(lan)).found, RIVAL)
  await lan.pass(10_000)
  matches(t, lan.sent, [{ type: 'discover' }])
  t.strictSame(leftOpen(lan), [0, 0])
})

t.test('a server that pings for 3 s before it offers is found', async (t) => {
  const lan = memoryLink(t)
  lan.server(RIVAL, 3100)
  const result = await search(lan)
  await lan.pass(3100)
  t.equal(result.found, RIVAL)
})

t.test('only an offer of an address, from another server, counts', async (t) => {
  const lan = memoryLink(t)
  for (const [name, expected, packet, to] of [
    ['an offer by unicast', RIVAL, serverReply(RIVAL), US],
    ['an offer to another client', RIVAL, serverReply(RIVAL, { mac: '52:54:00:00:00:09' })],
    ['an offer that names no server', '192.0.2.254', serverReply(RIVAL, { options: {} })],
    ["a proxy's offer", 'nobody', serverReply(RIVAL, { yiaddr: '0.0.0.0' })],
    ['our own offer', 'nobody', serverReply(US)],
    ['an ACK', 'nobody', serverReply(RIVAL, { type: 'ack' })],
    ['half an offer', 'nobody', serverReply(RIVAL).subarray(0, 120)],
    ['an empty packet', 'nobody', Buffer.alloc(0)],
  ]) {
    const result = await search(lan)
    lan.deliver(packet, { to, port: 68, from: '192.0.2.254' })
    await lan.pass(3500)
    t.equal(result.found, expected, name)
  }
})

t.test('a friend does not count, and hides no rival', async (t) => {
  const lan = memoryLink(t)
  const isFriend = async (server) => formatIpv4(server) === '192.0.2.3'
  lan.server('192.0.2.3')
  const alone = await search(lan, { isFriend })
  await lan.pass(3500)
  lan.server(RIVAL, 2000)
  const beside = await search(lan, { isFriend })
  await lan.pass(3500)
  t.strictSame([alone.found, beside.found], ['nobody', RIVAL])
})

t.test('an offer counts however long it takes to learn whose it is', async (t) => {
  const lan = memoryLink(t)
  lan.server(RIVAL)
  const result = await search(lan, { isFriend: () => new Promise((done) => setTimeout(done, 9000, false)) })
  await lan.pass(8999)
  t.equal(result.found, undefined)
  await lan.pass(1)
  t.equal(result.found, RIVAL)
})

t.test('an abort ends it at once, even one that came first', async (t) => {
  const lan = memoryLink(t)
  const abort = new AbortController()
  const during = await search(lan, { signal: abort.signal })
  abort.abort()
  const after = await search(lan, { signal: abort.signal })
  t.strictSame([during.found, after.found], ['nobody', 'nobody'])
  t.strictSame(leftOpen(lan), [0, 0])
})

t.test('a port that cannot be opened is an error, not silence', async (t) => {
  const lan = memoryLink(t)
  for (const taken of [EVERYONE, US]) {
    lan.refuse = ({ address }) => address === taken && 'EADDRINUSE'
    t.equal(await findRival({ link: lan.link() }).catch(({ code }) => code), 'EADDRINUSE')
    t.strictSame(leftOpen(lan), [0, 0])
  }
})
