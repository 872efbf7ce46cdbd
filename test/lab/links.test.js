// Interfaces, their neighbours, and what keeps one from being served.
import { randomBytes } from 'node:crypto'
import { chmodSync, existsSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { bench, FIRMWARE, needs, Node, withoutEscapes } from '../support/lab.js'
import { matches, phrase } from '../support/match.js'
import { ip, ipxe } from '../support/packets.js'
import { BIN, makeSite, until } from '../support/site.js'
import { Wire } from '../support/wire.js'

t.jobs = 3
const [A, B] = ['52:54:00:00:00:01', '52:54:00:00:00:02']

t.test("probes never give out a stale MAC for the server's address", needs('tcpdump'), async (t) => {
  const { node } = await bench(t)
  const other = node.plug(new Node(t))
  node.ip('link set br0 address 02:00:00:00:00:99')
  const dump = other.start('tcpdump', ['-lnx', '-c1', '-i', 'eth0', 'arp'])
  t.match((await dump.done).stdout.replace(/0x\w+:|\s/g, ''), /0001080006040001020000000099c0000201/)
})

t.test('two links at once, each with its own network, and silence on a third', needs(), async (t) => {
  const node = new Node(t)
    .bridge('br0', '192.0.2.1/24')
    .bridge('br1', '198.51.100.1/24')
    .bridge('br2', '203.0.113.1/24')
  const wires = ['br0', 'br1', 'br2'].map((bridge) => Wire.on(t, node, { bridge }))
  await node.serve(
    makeSite(t, {
      'config/zygote.yml':
        'networks: [{ interface: br0, mode: full }, { interface: br1, mode: full, lease: 5m }]',
    }),
  )
  wires[2].take('203.0.113.9')
  await wires[2].send({ mac: B, options: ipxe() })
  for (const to of ['203.0.113.1', '192.0.2.1'])
    await wires[2].send({ mac: B, type: 'inform', ciaddr: '203.0.113.9', to })
  const [first, second] = await Promise.all(
    wires.slice(0, 2).map((wire) => wire.lease({ mac: A, options: ipxe() })),
  )
  matches(t, first, { yiaddr: '192.0.2.100', from: '192.0.2.1', file: 'http://192.0.2.1:7000/' })
  matches(t, second, { yiaddr: '198.51.100.100', from: '198.51.100.1', file: 'http://198.51.100.1:7000/' })
  t.same(
    wires.map(({ heard }) => [...new Set(heard.map((reply) => reply.server))]),
    [['192.0.2.1'], ['198.51.100.1'], []],
  )
  t.same(
    (await node.json('machines')).map(({ macs }) => macs),
    [[A]],
  )
  await t.rejects(wires[2].http('http://203.0.113.1:7000/'), /ECONNREFUSED/)
})

for (const [title, env] of [
  ['with koffi', {}],
  ['without koffi', { ZYGOTE_NO_KOFFI: '1' }],
]) {
  t.test(
    `${title}: a link that goes away and comes back, and an address that is in use`,
    needs('curl'),
    async (t) => {
      const hub = new Node(t).bridge()
      hub.plug(new Node(t), { address: '192.0.2.100/24' })
      const wire = Wire.on(t, hub)
      const node = hub.plug(new Node(t))
      const server = await node.serve(
        makeSite(t, { 'assets/x': 'text' }),
        ['--interface', 'eth0', '--address', '192.0.2.1/24', '--mode', 'full'],
        { env },
      )
      t.equal((await wire.lease({ mac: A })).yiaddr, '192.0.2.101')
      wire.take('192.0.2.101')

      node.ip('link set eth0 down')
      await server.waitFor(/eth0: carrier down/)
      node.ip('link set eth0 up')
      await server.waitFor(/eth0: carrier up/)
      t.equal((await wire.lease({ mac: A })).yiaddr, '192.0.2.101')

      node.ip('link delete eth0')
      await server.waitFor(/eth0 or its address has gone/)
      t.match((await node.run('curl', ['-s', 'http://127.0.0.1:7000/healthz'])).stdout, phrase('eth0'))
      hub.plug(node)
      await server.waitFor(/eth0 is back, as 192.0.2.1\/24/)
      wire.node.ip('neighbour flush all')
      t.equal((await wire.lease({ mac: A })).yiaddr, '192.0.2.101')
      for (const url of ['tftp://192.0.2.1/x', 'http://192.0.2.1:7000/assets/x'])
        t.equal((await wire.node.run('curl', ['-s', '--noproxy', '*', url])).stdout, 'text')
    },
  )
}

t.test(
  'an address that is taken after the start is not leased, even behind a firewall',
  needs('nft'),
  async (t) => {
    const { node } = await bench(t)
    const wire = Wire.on(t, node)
    await wire.lease({ mac: A })
    const squatter = node.plug(new Node(t), { address: '192.0.2.101/24' })
    await squatter.run('nft', ['-f', '-'], {
      input: 'table ip wall { chain in { type filter hook input priority 0; policy drop; }; }',
    })
    t.equal(
      (await until('a lease', async () => ((ack) => ack.type === 'ack' && ack)(await wire.lease({ mac: B }))))
        .yiaddr,
      '192.0.2.102',
    )
  },
)

t.test('of several addresses, replies come from the one that is served', needs('curl'), async (t) => {
  const node = new Node(t).bridge('br0', '198.51.100.1/24')
  const wire = Wire.on(t, node, { address: '192.0.2.50/24' })
  await node.serve(makeSite(t, { 'assets/x': 'text' }), [
    '--interface',
    'br0',
    '--address',
    '192.0.2.1/24',
    '--mode',
    'proxy',
  ])
  for (const junk of [Buffer.alloc(0), Buffer.of(1), Buffer.alloc(1400, 255)]) {
    for (const port of [67, 69, 4011]) await wire.sendBytes(junk, { to: '192.0.2.1', port })
  }
  matches(t, await wire.ask({ mac: A, options: ipxe() }), { from: '192.0.2.1', port: 67 })
  const viaPxe = await wire.ask({
    mac: A,
    type: 'request',
    ciaddr: '192.0.2.50',
    options: ipxe(7),
    to: '192.0.2.1',
    port: 4011,
    from: 4321,
  })
  matches(t, viaPxe, { from: '192.0.2.1', port: 4011, at: 4321, type: 'ack' })
  t.equal((await wire.node.run('curl', ['-s', 'tftp://192.0.2.1/x'])).stdout, 'text')
})

t.test(
  'a client with no address gets its replies by unicast, unless it asks for broadcast',
  needs('tcpdump', 'busybox'),
  async (t) => {
    const { node } = await bench(t)
    const wire = Wire.on(t, node, { mac: A })
    const dump = wire.node.start('tcpdump', ['-lnevv', '--immediate-mode', '-i', 'eth0', 'udp src port 67'])
    await dump.waitFor(/listening on/)
    let read = 0
    /** The MAC, the address and the verdict on the checksum of the next replies. */
    async function frames(count) {
      const all = () => [...dump.stdout.matchAll(/> ([\w:]{17}), .*\n.* > ([\d.]+)\.68: \[(udp sum ok)?/g)]
      await until('the replies', () => all().length >= read + count)
      return all()
        .slice(read, (read += count))
        .map(([, mac, to, sum]) => (to === '255.255.255.255' ? mac : `${mac} ${to} ${sum}`))
    }
    const udhcpc = (...flags) =>
      wire.node.run('busybox', ['udhcpc', '-fqn', '-i', 'eth0', '-s', '/bin/true', ...flags])
    const [unicast, broadcast] = [`${A} 192.0.2.100 udp sum ok`, 'ff:ff:ff:ff:ff:ff']
    t.equal((await udhcpc()).code, 0)
    t.strictSame(await frames(2), [unicast, unicast])
    t.equal((await udhcpc('-B')).code, 0)
    t.strictSame(await frames(2), [broadcast, broadcast])
    await wire.ask({ mac: A, type: 'request', options: { 50: ip('203.0.113.9') } })
    t.strictSame(await frames(1), [broadcast], 'a NAK')
    await wire.ask({ mac: B })
    t.strictSame(
      await frames(2),
      [`${B} 192.0.2.101 udp sum ok`, broadcast],
      'from behind a bridge that rewrites its MAC',
    )
  },
)

t.test(
  'without koffi, requests on another interface have no effect, or it does not start',
  needs(),
  async (t) => {
    const node = new Node(t).bridge('br0', '192.0.2.1/24').bridge('uplink', '198.51.100.1/24')
    const [inside, outside] = ['br0', 'uplink'].map((bridge) => Wire.on(t, node, { bridge }))
    const args = ['--interface', 'br0', '--mode', 'full']
    const server = await node.serve(makeSite(t), args, { env: { ZYGOTE_NO_KOFFI: '1' } })
    await outside.send({ mac: B })
    t.equal((await inside.lease({ mac: A })).yiaddr, '192.0.2.100')
    t.strictSame(
      (await node.json('machines')).map(({ macs }) => macs),
      [[A]],
    )
    await server.stop()

    const dir = makeSite(t, { 'bin/perl': '#!/bin/sh\nexit 1\n' })
    chmodSync(join(dir, 'bin/perl'), 0o755)
    const env = { ZYGOTE_NO_KOFFI: '1', PATH: `${dir}/bin:${process.env.PATH}` }
    matches(t, await node.run(process.execPath, [BIN, 'serve', '--dir', dir, ...args], { env }), {
      code: 1,
      stderr:
        /requests on .*uplink.* would be taken for those on br0, so install Zygote with the optional package koffi/,
    })
  },
)

t.test('TFTP uses jumbo frames where the link has them', needs('curl'), async (t) => {
  const content = randomBytes(100_000).toString('hex')
  const node = new Node(t)
  const client = new Node(t)
  node.ip(`link add eth0 mtu 9000 type veth peer name eth0 mtu 9000 netns ${client.name}`)
  client.ip('address add 192.0.2.9/24 dev eth0', 'link set eth0 up')
  await node.serve(makeSite(t, { 'assets/x': content }), [
    '-i',
    'eth0',
    '--address',
    '192.0.2.1/24',
    '--mode',
    'off',
  ])
  const { stdout, stderr } = await client.run('curl', [
    '-sv',
    '--tftp-blksize',
    '65464',
    'tftp://192.0.2.1/x',
  ])
  t.same([stdout === content, /blksize.*\b8968\b/.test(stderr)], [true, true])
})

t.test(
  'each obstacle to starting gets one sentence with the remedy',
  needs('setpriv', 'dnsmasq'),
  async (t) => {
    const node = new Node(t).bridge('br0', '192.0.2.1/24').bridge('bare')
    const refusal = async (prefix, ...args) => {
      const dir = makeSite(t)
      chmodSync(dir, 0o777)
      const { code, stderr } = await node.run('env', [
        ...prefix,
        process.execPath,
        BIN,
        'serve',
        '--dir',
        dir,
        ...args,
      ])
      t.same([code, stderr.split('\n').length], [1, 2], stderr)
      return stderr
    }
    const powerless = ['setpriv', '--bounding-set=-net_admin,-net_raw,-net_bind_service']
    t.match(
      await refusal(powerless, '--interface', 'br0'),
      /UDP port 67 needs privileges, so run as root \(sudo\)/,
    )
    t.match(
      await refusal(powerless, '--interface', 'bare', '--address', '198.51.100.1/24'),
      /Cannot put 198.51.100.1\/24 on bare.*sudo/,
    )
    t.match(await refusal([], '--interface', 'bare'), /no IPv4 address.*--address/)
    t.match(
      await refusal([], '--interface', 'bro'),
      /no interface "bro", so choose one of br0 \(192.0.2.1\/24\b/,
    )
    t.match(
      await refusal(['ZYGOTE_NO_KOFFI=1'], '--interface', 'br0', '--interface', 'bare'),
      /several interfaces needs the optional package koffi/,
    )
    await node.dnsmasq('--dhcp-range=192.0.2.30,192.0.2.39').waitFor(/IP range/)
    t.match(await refusal([], '--interface', 'br0'), /UDP port 67 is already in use.*ss -ulpn/)
  },
)

t.test(
  'zygote try boots a cell on a network of its own, and leaves nothing behind',
  needs(...FIRMWARE),
  async (t) => {
    const dir = makeSite(t, {
      'cells/hi/boot.njk': '#!ipxe\necho HELLO {{ params.name }}\nsleep 1\nreboot\n',
    })
    const node = new Node(t)
    const trial = await node.run(process.execPath, [BIN, 'try', 'hi', 'name=there', '--dir', dir], {
      clean: withoutEscapes,
    })
    matches(t, trial, { code: 0, output: /HELLO there[^]*What Zygote saw:[^]*Rendered hi\/boot/ })
    t.notMatch(node.ip('link'), 'zygote0')
    t.notOk(existsSync(join(dir, 'state')))
  },
)
