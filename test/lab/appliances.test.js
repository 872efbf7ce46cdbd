// Two appliances on one link and one PostgreSQL.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import t from 'tap'
import { FIRMWARE, needs, Node } from '../support/lab.js'
import { matches } from '../support/match.js'
import { ip, ipxe } from '../support/packets.js'
import { POSTGRES, startPostgres } from '../support/postgres.js'
import { makeSite, selectedIn, until, urlOf, writeFiles } from '../support/site.js'
import { Wire } from '../support/wire.js'

const [A, B] = ['198.18.0.1', '198.18.1.2']
const TOKEN = 'one-for-all-appliances'
// B's own address is in the range.
const NETWORKS = 'networks:\n  - { interface: eth0, range: 198.18.1.1-198.18.3.250, lease: 10m }\n'
const FILES = {
  'config/zygote.yml': `${NETWORKS}boot: { chainload: always }\n`,
  'cells/step/boot.njk': '#!ipxe\necho step {{ params.n }} of {{ params.owner }}\n',
  'cells/last/boot.njk': '#!ipxe\necho the job has run\nprompt\n',
  'assets/kernel': 'a kernel',
}
const macOf = (group, n) =>
  `52:54:00:0${group}:${[n >> 8, n & 255].map((byte) => byte.toString(16).padStart(2, '0')).join(':')}`
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index))

await t.test('two appliances', needs(POSTGRES, 'busybox', 'curl', ...FIRMWARE), async (t) => {
  // Only its processes crash, not the disk, and this keeps its recovery short on a busy machine.
  const cluster = await startPostgres({ fsync: 'off' })
  t.teardown(cluster.close)
  const env = { ZYGOTE_STORE: await cluster.createDatabase(), ZYGOTE_TOKEN: TOKEN }
  const hub = new Node(t).bridge()
  const nodes = Object.fromEntries(
    [A, B].map((address) => [address, hub.plug(new Node(t), { address: `${address}/22` })]),
  )
  const dirs = { [A]: makeSite(t, FILES), [B]: makeSite(t, FILES) }
  const servers = {}
  const serve = async (address, ...args) =>
    (servers[address] = await nodes[address].serve(dirs[address], args, { env }))
  const wire = Wire.on(t, hub, { address: '198.18.0.9/22' })
  const get = (server, path, more) =>
    wire.http(`http://${server}:7000${path}`, { headers: { authorization: `Bearer ${TOKEN}` }, ...more })
  const health = (server, status) =>
    until(`${server} to say ${status}`, async () => (await get(server, '/healthz')).status === status)
  /** The answers of A and of B to one broadcast. */
  const askBoth = async (message) => {
    const xid = await wire.send(message)
    const from = (server) =>
      until(`${server} to answer`, () => wire.replies(xid).find((reply) => reply.server === server))
    return Promise.all([A, B].map(from))
  }
  const choose = (offer, message) =>
    wire.ask(
      {
        ...message,
        type: 'request',
        xid: offer.xid,
        options: { ...message.options, 50: ip(offer.yiaddr), 54: ip(offer.server) },
      },
      ({ type }) => type !== 'offer',
    )

  await serve(A, '--mode', 'full')
  await serve(B)
  t.match(
    servers[B].stdout,
    /mode full, because no other DHCP server answered/,
    'the second does not take the first for a rival',
  )

  await t.test('a client is offered one address, and may take it from either', async (t) => {
    const clients = times(60, (n) => ({ mac: macOf(1, n) }))
    const offers = await Promise.all(clients.map(askBoth))
    const addresses = offers.map(([first]) => first.yiaddr)
    t.strictSame(
      offers.map(([, second]) => second.yiaddr),
      addresses,
    )
    t.equal(new Set([...addresses, B]).size, 61)
    const acks = await Promise.all(clients.map((client, n) => choose(offers[n][n % 2], client)))
    t.strictSame(
      acks.map(({ type, yiaddr }) => `${type} ${yiaddr}`),
      addresses.map((address) => `ack ${address}`),
    )
    // Once both have answered this, they have dealt with all that came before.
    await askBoth({ mac: macOf(1, 99) })
    const bound = (await nodes[B].json('leases')).filter(({ state }) => state === 'bound')
    t.strictSame(
      bound.map((lease) => lease.ip).sort(),
      addresses.sort(),
      'the one that was not chosen releases nothing',
    )
  })

  await t.test('a machine that alternates is given the loader once a boot', async (t) => {
    const client = { mac: macOf(2, 1), options: ipxe() }
    const fileOf = ({ file }) => file.replace(/^http.*/, 'script')
    const files = []
    for (const side of [0, 1, 0, 1, 1, 0]) {
      const offers = await until('both to offer the same', async () => {
        const both = await askBoth(client)
        return fileOf(both[0]) === fileOf(both[1]) && both
      })
      files.push(fileOf(await choose(offers[side], client)))
    }
    t.strictSame(files, times(3, () => ['undionly.kpxe', 'script']).flat())
  })

  await t.test('real firmware runs its job', async (t) => {
    await nodes[A].zygote('queue', 'add', 'AB12', 'last')
    const machine = hub.qemu('bios')
    await machine.sees(/the job has run/)
    await machine.stop()
    t.equal(machine.output.match(/Filename: undionly/g).length, 1, 'through one loader')
    matches(t, (await get(B, '/api/jobs/1')).json, { state: 'started', tries: 1 })
  })

  await t.test('under load, the database crashes and an appliance is killed', async (t) => {
    const [MACHINES, STEPS, MOST_CLIENTS] = [16, 25, 600]
    const owners = times(MACHINES, (n) => macOf(3, n))
    const jobs = owners.flatMap((owner) =>
      times(STEPS, (n) => ({ machine: owner, cell: 'step', params: { owner, n } })),
    )
    t.equal((await get(A, '/api/jobs', { method: 'POST', json: { jobs } })).status, 200)

    const given = new Map(owners.map((owner) => [owner, []]))
    const progress = () => [...given.values()].flat().length
    const deadline = Date.now() + 120_000
    let turn = 0
    /** Asks the appliances in turn until one answers. */
    const insist = async (path) => {
      while (Date.now() < deadline) {
        const reply = await get(turn++ % 2 ? A : B, path).catch(() => undefined)
        if (reply?.status === 200) return reply.text
        await delay(50)
      }
      throw new Error(`no appliance answered ${path}`)
    }
    const boots = Promise.all(
      owners.map(async (mac) => {
        for (let boot = 0; boot <= STEPS; boot++) {
          const script = await insist(`/chain?mac=${mac}&nonce=n${boot}`)
          if (selectedIn(script) !== 'step') return
          given
            .get(mac)
            .push(/echo (.*)/.exec(await insist(urlOf(script, 'step').replace(/^.*?\/cell\//, '/cell/')))[1])
        }
      }),
    )

    let booting = true
    const leases = (async () => {
      // As clients do, it takes the first offer. One that gets no answer gives up.
      const requested = new Set()
      for (let n = 0, read = wire.heard.length; booting && Date.now() < deadline; await delay(15)) {
        if (n < MOST_CLIENTS) await wire.send({ mac: macOf(4, n++) })
        for (; read < wire.heard.length; read++) {
          const { type, mac, xid, yiaddr, server } = wire.heard[read]
          if (type !== 'offer' || requested.has(xid)) continue
          requested.add(xid)
          await wire.send({ type: 'request', mac, xid, options: { 50: ip(yiaddr), 54: ip(server) } })
        }
      }
    })()

    await until('a quarter of the jobs', () => progress() >= jobs.length / 4)
    await cluster.stop('crash')
    for (const server of [A, B]) await health(server, 503)
    t.equal((await get(A, '/assets/kernel')).text, 'a kernel')
    const loader = readFileSync('/usr/lib/ipxe/undionly.kpxe')
    t.ok(loader.equals((await get(B, '/loaders/undionly.kpxe')).bytes), 'loaders are served by HTTP')
    const copy = join(makeSite(t), 'loader')
    await wire.node.run('curl', ['-s', '-o', copy, `tftp://${A}/undionly.kpxe`])
    t.ok(loader.equals(readFileSync(copy)), 'and by TFTP')
    await cluster.start()
    for (const server of [A, B]) await health(server, 200)
    const atKill = progress() + MACHINES
    await until('more jobs', () => progress() >= Math.min(atKill, jobs.length))
    await servers[A].stop('SIGKILL')
    await boots.finally(() => (booting = false))
    await leases

    for (const owner of owners)
      t.strictSame(
        given.get(owner),
        times(STEPS, (n) => `step ${n} of ${owner}`),
        'each of its jobs once, in order',
      )
    const acks = wire.heard.filter(({ type }) => type === 'ack')
    const stored = new Map(
      (await get(B, '/api/leases')).json.map((lease) => [lease.ip, `${lease.mac} ${lease.state}`]),
    )
    t.ok(acks.some(({ mac }) => mac.startsWith('52:54:00:04')))
    t.strictSame(
      acks.filter(({ mac, yiaddr }) => stored.get(yiaddr) !== `${mac} bound`),
      [],
      "every address that was confirmed is still that machine's",
    )
    t.comment(`${acks.length} leases confirmed, killed after ${atKill} of ${jobs.length} jobs`)
    for (const { output } of Object.values(servers)) t.notMatch(output, /Another DHCP server/)
  })

  await t.test('a server that does not share the store is still a rival', async (t) => {
    await wire.send({
      type: 'request',
      mac: macOf(1, 99),
      options: { 50: ip('198.18.0.50'), 54: ip('198.18.0.7') },
    })
    await t.resolves(servers[B].waitFor(/Another DHCP server, 198\.18\.0\.7\b/))
  })

  await t.test('a URL for all appliances applies without a restart', async (t) => {
    writeFiles(dirs[B], { 'config/zygote.yml': `${NETWORKS}http: { url: "http://boot.example" }\n` })
    const offered = async () => (await wire.ask({ mac: macOf(2, 2), options: ipxe() })).file
    await t.resolves(until('the new URL', async () => (await offered()) === 'http://boot.example/'))
  })

  await t.test('a real client rebinds with the survivor', async (t) => {
    await serve(A, '--mode', 'full')
    const client = hub.plug(new Node(t))
    const dir = makeSite(t, {
      script: '#!/bin/sh\n[ -z "$ip" ] || ip address replace $ip/22 dev eth0\necho "$1 $ip from $serverid"\n',
    })
    await client.run('chmod', ['+x', join(dir, 'script')])
    const udhcpc = client.start('busybox', ['udhcpc', '-f', '-i', 'eth0', '-s', join(dir, 'script')])
    const [, address, first] = await udhcpc.waitFor(/^bound (\S+) from (\S+)/m)
    await servers[first].stop('SIGKILL')
    nodes[first].ip('link set eth0 down')
    udhcpc.child.kill('SIGUSR1')
    const [, again, second] = await udhcpc.waitFor(/^renew (\S+) from (\S+)/m)
    t.strictSame([again, second], [address, first === A ? B : A])
  })
})
