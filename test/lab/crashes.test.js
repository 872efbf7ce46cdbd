// The whole server under kill -9 and on a full disk, with queue and lease traffic on a real link.
import { execFileSync } from 'node:child_process'
import { mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import t from 'tap'
import { needs, Node } from '../support/lab.js'
import { matches } from '../support/match.js'
import { ip } from '../support/packets.js'
import { BIN, makeSite, until } from '../support/site.js'
import { Wire } from '../support/wire.js'

const ROUNDS = Number(process.env.CRASH_ROUNDS ?? 4)
const SITE = {
  'cells/c/boot.njk': '#!ipxe\n',
  'config/zygote.yml': 'networks: [{ interface: br0, address: 198.18.0.1/15, mode: full, lease: 1d }]',
}
const env = { ZYGOTE_TOKEN: 'sesame' }
const macOf = (n) => `52:54:${n.toString(16).padStart(8, '0').match(/../g).join(':')}`
t.setTimeout(3_600_000)

function setUp(t) {
  const node = new Node(t).bridge()
  const wire = Wire.on(t, node, { address: '198.18.0.2/15' })
  const call = (path, options) =>
    wire.http(`http://198.18.0.1:7000${path}`, { ...options, headers: { authorization: 'Bearer sesame' } })
  return { node, wire, call, dir: makeSite(t, SITE) }
}

t.test(
  `${ROUNDS} rounds of kill -9 lose and double no entry, no lease and no address`,
  { ...needs(), timeout: 3_600_000 },
  async (t) => {
    const { node, wire, call, dir } = setUp(t)
    const [queued, taken, leased] = [new Set(), [], new Map()]
    let next = 0
    for (const enough of [...fc.sample(fc.integer({ min: 1, max: 60 }), { seed: 8, numRuns: ROUNDS }), 0]) {
      const server = await node.serve(dir, [], { env })
      const jobs = (await call('/api/jobs?ended=true')).json
      const stored = new Set(jobs.map(({ params }) => params.n))
      const open = new Set(jobs.flatMap(({ id, state }) => (state === 'queued' ? [id] : [])))
      const leases = new Map((await call('/api/leases')).json.map((lease) => [lease.mac, lease.ip]))
      t.same(
        {
          lostEntries: [...queued].filter((n) => !stored.has(n)),
          doubledEntries: jobs.length - stored.size,
          takenTwice: taken.length - new Set(taken).size + taken.filter((id) => open.has(id)).length,
          lostLeases: [...leased].filter(([mac, address]) => leases.get(mac) !== address),
          sharedAddresses: leased.size - new Set(leased.values()).size,
        },
        { lostEntries: [], doubledEntries: 0, takenTwice: 0, lostLeases: [], sharedAddresses: 0 },
      )
      if (enough === 0) break

      let answers = 0
      const answered = () => ++answers === enough && server.child.kill('SIGKILL')
      const reply = async (message) => {
        const xid = await wire.send(message)
        return (
          (await until('an answer or the crash', () => wire.replies(xid)[0] ?? server.ended)).type &&
          wire.replies(xid)[0]
        )
      }
      const tasks = {
        async queue(n) {
          if ((await call('/queue/M' + (n % 50) + '/c', { method: 'POST', json: { n } })).status === 200)
            queued.add(n)
        },
        async take(n) {
          const id = /^goto c$[^]*boot=j(\d+)-/m.exec((await call(`/chain?serial=M${n % 50}`)).text)?.[1]
          if (id) taken.push(Number(id))
        },
        async lease(n) {
          const offer = await reply({ mac: macOf(n) })
          const ack =
            offer &&
            (await reply({
              mac: macOf(n),
              type: 'request',
              options: { 50: ip(offer.yiaddr), 54: ip(offer.server) },
            }))
          if (ack?.type === 'ack') leased.set(macOf(n), ack.yiaddr)
        },
      }
      const work = async (task) => {
        while (!server.ended) await tasks[task](next++).then(answered, () => server.done)
      }
      await Promise.all(['queue', 'queue', 'take', ...Array(8).fill('lease')].map(work))
      wire.heard.length = 0
    }
    t.comment(`${queued.size} entries, ${taken.length} jobs and ${leased.size} leases were acknowledged`)
    t.ok(queued.size > 0)
  },
)

t.test('a full disk refuses writes clearly, and recovers when there is room', needs(), async (t) => {
  const { node, wire, call, dir } = setUp(t)
  const state = join(dir, 'state')
  mkdirSync(state)
  execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=256k', 'none', state])
  t.teardown(() => execFileSync('umount', ['--lazy', state]))
  let server = await node.serve(dir, [], { env })
  const add = (n) => call('/queue/A/c', { method: 'POST', json: { n, padding: 'x'.repeat(5000) } })
  const numbers = async () => (await call('/queue/A')).json.map(({ n }) => n)
  await add(1)
  t.throws(() => writeFileSync(join(state, 'filler'), Buffer.alloc(300_000)), /ENOSPC/)

  matches(t, await add(2), { status: 503, text: /Nothing was changed.*the disk is full/ })
  matches(t, await call('/healthz'), { status: 503, text: /the disk is full/ })
  matches(t, await call('/chain?serial=A'), { status: 503 }, 'a job is not handed out unless that is on disk')
  t.equal((await call('/chain?serial=B')).status, 200, 'a menu still is')
  // Whatever room is left in the last block goes first.
  let refused
  for (let n = 0; !refused; n++) {
    const offer = await wire.ask({ mac: macOf(n) })
    const xid = await wire.send({
      mac: macOf(n),
      type: 'request',
      options: { 50: ip(offer.yiaddr), 54: ip(offer.server) },
    })
    await until(
      'an answer or a complaint',
      () => wire.replies(xid)[0] ?? /Could not answer a DHCP request/.test(server.output),
    )
    if (wire.replies(xid).length === 0) refused = macOf(n)
  }
  t.notOk(
    (await call('/api/leases')).json.some(({ mac, state }) => mac === refused && state === 'bound'),
    'nor is a lease',
  )
  t.same(await numbers(), [1])

  await server.stop('SIGKILL')
  server = await node.serve(dir, [], { env })
  t.equal((await add(2)).status, 503, 'it starts on a full disk')
  rmSync(join(state, 'filler'))
  t.same(
    [(await add(3)).status, (await call('/healthz')).status, (await wire.lease({ mac: refused })).type],
    [200, 200, 'ack'],
  )
  await server.stop('SIGKILL')
  await node.serve(dir, [], { env })
  t.same(await numbers(), [1, 3])
})

t.test('an answer leaves only after its write has reached the disk', needs('strace'), async (t) => {
  const { node, wire, call, dir } = setUp(t)
  const trace = [
    '-f',
    '-qq',
    '-s',
    '4000',
    '-e',
    'trace=openat,pwrite64,pwritev,write,writev,sendmsg,sendmmsg',
    '-e',
    'inject=pwrite64:delay_exit=100000',
  ]
  const server = node.start(
    'strace',
    [
      ...trace,
      '--seccomp-bpf',
      'setpriv',
      '--pdeathsig',
      'KILL',
      process.execPath,
      BIN,
      'serve',
      '--dir',
      dir,
    ],
    { env },
  )
  await until('the server', () => /Logs /.test(server.stdout))
  await call('/queue/A/c', { method: 'POST', json: { n: 'marker' } })
  await wire.lease({ mac: macOf(1) })
  await server.waitFor(/Leased/)
  const lines = server.stderr.split('\n')
  const at = (pattern) => lines.findLastIndex((line) => pattern.test(line))
  t.ok(at(/openat.*store.journal".*O_DSYNC/) >= 0)
  t.ok(at(/pwrite.*marker/) >= 0 && at(/pwrite.*marker/) < at(/write.*200 OK/), 'a job')
  t.ok(at(/pwrite.*bound/) >= 0 && at(/pwrite.*bound/) < at(/sendm+sg.*htons\(68\)/), 'a lease')
})
