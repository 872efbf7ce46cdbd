import dns from 'dns-packet'
import t from 'tap'
import { createCore } from '../../dist/app/core.js'
import { createLogger } from '../../dist/base/log.js'
import { DnsService } from '../../dist/dns/service.js'
import { parseIpv4 } from '../../dist/net/ipv4.js'
import { loadSite } from '../../dist/site/site.js'
import { EmbeddedStore } from '../../dist/store/embedded/embedded.js'
import { randomFrom } from '../support/random-bench.js'
import { makeSite } from '../support/site.js'

const [OWN, CLIENT, STRANGER] = ['192.0.2.1', '192.0.2.100', '198.51.100.1'].map(parseIpv4)
const query = (name, type = 'A') => dns.encode({ id: 7, type: 'query', questions: [{ name, type }] })

async function resolver(t, claims = []) {
  const site = loadSite({ dir: makeSite(t, { 'config/zygote.yml': 'hosts: [{ name: DB-1, serial: S1 }]' }) })
  let now = 1000
  const store = await EmbeddedStore.inMemory()
  const core = createCore({
    site: () => site,
    store,
    log: createLogger({ level: 'silent' }),
    clock: () => now,
  })
  for (const [at, hostname] of claims.entries())
    await store.claimAddress(
      { ip: CLIENT + at, mac: `52:54:00:00:00:0${at}`, state: 'bound', expires: 5000, hostname },
      now,
    )
  const domainAt = (ip) => (ip === STRANGER ? undefined : 'lab.internal')
  const service = new DnsService({ ...core, domainAt, forwarder: { forward: async () => undefined } }, OWN)
  const ask = async (...args) => {
    const { answers, rcode } = dns.decode(await service.answer(query(...args), CLIENT, 'udp'))
    return answers[0]?.data ?? rcode
  }
  return { service, ask, skip: (ms) => (now += ms) }
}

t.test('a client cannot take a name that is not its own to take', async (t) => {
  const { ask } = await resolver(t, [
    'db-1',
    'Db-1.example.org',
    'zygote',
    'wpad',
    'ip-192-0-2-100',
    'web',
    'WEB',
  ])
  const answers = []
  for (const name of ['db-1', 'zygote', 'wpad', 'ip-192-0-2-100', 'web'])
    answers.push(await ask(`${name}.lab.internal`))
  t.strictSame(answers, ['NOERROR', '192.0.2.1', 'NXDOMAIN', '192.0.2.100', '192.0.2.105'])
  t.equal(await ask('106.2.0.192.in-addr.arpa', 'PTR'), 'ip-192-0-2-106.lab.internal')
  t.equal(await ask('lab.internal'), 'NOERROR')
})

t.test('a name ends with its lease', async (t) => {
  const { ask, skip } = await resolver(t, ['web'])
  t.equal(await ask('web.lab.internal'), '192.0.2.100')
  skip(4000)
  t.equal(await ask('web.lab.internal'), 'NXDOMAIN')
})

t.test(
  'strangers and responses get nothing, and no damaged query throws or gets a long answer',
  async (t) => {
    const { service } = await resolver(t, ['web'])
    const good = query('web.lab.internal')
    t.equal(await service.answer(good, STRANGER, 'udp'), undefined)
    t.equal(await service.answer(await service.answer(good, CLIENT, 'udp'), CLIENT, 'udp'), undefined)
    const { pick } = randomFrom(1)
    const [places, bytes] = [[...good.keys()], [0, 1, 12, 46, 63, 64, 0xc0, 0xff]]
    const lengths = []
    for (let round = 0; round < 3000; round++) {
      const damaged = Buffer.from(good)
      for (let times = 0; times < 2; times++) damaged[pick(places)] = pick(bytes)
      const answer = await service.answer(
        damaged.subarray(0, pick([pick(places), good.length])),
        CLIENT,
        'udp',
      )
      if (answer) lengths.push(answer.length)
    }
    t.ok(lengths.length > 1000 && Math.max(...lengths) <= 512)
  },
)
