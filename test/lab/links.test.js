// Interfaces, modes and neighbours.
import { randomBytes } from 'node:crypto'
import { chmodSync, existsSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { bench, FIRMWARE, needs, Node, withoutEscapes } from '../support/lab.js'
import { matches, phrase } from '../support/match.js'
import { ip, ipxe, pxe } from '../support/packets.js'
import { administrativeRoutes } from '../support/routes.js'
import { BIN, makeSite, until, urlOf } from '../support/site.js'
import { Wire } from '../support/wire.js'

t.jobs = 3
const [A, B] = ['52:54:00:00:00:01', '52:54:00:00:00:02']
const SHOW = { 'cells/show/boot.njk': '#!ipxe\necho SHOWN {{ params.sku }} {{ params.ip }}.\nprompt\n' }

/** A plain dnsmasq that knows nothing of booting, at 192.0.2.2. */
async function dnsmasq(t, hub, ...more) {
  const node = hub.plug(new Node(t), { address: '192.0.2.2/24' })
  await node.dnsmasq('--interface=eth0', '--dhcp-range=192.0.2.30,192.0.2.39', ...more).waitFor(/IP range/)
}

t.test(
  'BIOS and UEFI boot through our proxy beside dnsmasq, which auto finds',
  needs('dnsmasq', ...FIRMWARE),
  async (t) => {
    const node = new Node(t).bridge('br0', '192.0.2.1/24')
    await dnsmasq(t, node, '--no-ping')
    const server = await node.serve(
      makeSite(t, { ...SHOW, 'config/zygote.yml': 'boot: { chainload: always }' }),
      ['--interface', 'br0'],
    )
    t.match(server.stdout, phrase('mode proxy, because another DHCP server, 192.0.2.2, answered'))
    for (const [firmware, mac] of [
      ['bios', A],
      ['uefi', B],
    ]) {
      await node.zygote('queue', 'add', firmware, 'show')
      const machine = node.qemu(firmware, { mac, serial: firmware })
      t.ok(await machine.sees(new RegExp(`SHOWN DEL-${firmware} 192.0.2.3\\d\\.`)), firmware)
      await machine.stop()
    }
    t.match(server.output, /Fetched undionly.kpxe[^]*Answered on port 4011 with ipxe.efi/)
    t.same(await node.json('leases', '--all'), [])
  },
)

t.test('auto waits for a server that pings before it offers', needs('dnsmasq'), async (t) => {
  const node = new Node(t).bridge('br0', '192.0.2.1/24')
  await dnsmasq(t, node)
  t.match(
    (await node.serve(makeSite(t), ['--interface', 'br0'])).stdout,
    phrase('mode proxy, because another DHCP server'),
  )
})

t.test('auto is a proxy on an interface that has a DHCP address or the default route', needs(), async (t) => {
  const cases = {
    'got its own address by DHCP': ['address add 192.0.2.1/24 dev br0 valid_lft 600 preferred_lft 600'],
    'carries the default route': ['address add 192.0.2.1/24 dev br0', 'route add default via 192.0.2.254'],
  }
  for (const [reason, commands] of Object.entries(cases)) {
    const node = new Node(t).bridge()
    node.ip(...commands)
    t.match(
      (await node.serve(makeSite(t), ['--interface', 'br0'])).stdout,
      phrase(`mode proxy, because the interface ${reason}`),
    )
  }
})

t.test(
  'auto is the full server on an empty link, and warns of a second one later',
  needs('dnsmasq'),
  async (t) => {
    const node = new Node(t).bridge('br0', '192.0.2.1/24')
    const wire = Wire.on(t, node)
    const server = await node.serve(makeSite(t), ['--interface', 'br0'])
    t.match(
      server.stdout,
      /leasing 192.0.2.100-192.0.2.250 for 60 min\n +mode full, because no other DHCP server answered/,
    )
    t.equal((await wire.lease({ mac: A })).yiaddr, '192.0.2.100')
    await wire.send({ type: 'request', mac: B, options: { 50: ip('192.0.2.50'), 54: ip('192.0.2.3') } })
    t.ok(
      await server.waitFor(/Another DHCP server, 192.0.2.3, is answering on br0/),
      'one that a client chose',
    )
    t.equal((await wire.lease({ mac: B })).yiaddr, '192.0.2.101')
    await dnsmasq(t, node, '--no-ping')
    t.ok(
      await server.waitFor(/now mode proxy, because another DHCP server, 192.0.2.2\b/),
      'one that answers in the first minute gets the link',
    )
  },
)

t.test('full warns of a server that only answers our probe', needs('dnsmasq'), async (t) => {
  const node = new Node(t).bridge('br0', '192.0.2.1/24')
  await dnsmasq(t, node, '--no-ping')
  const server = await node.serve(makeSite(t), ['--interface', 'br0', '--mode', 'full'])
  t.ok(await server.waitFor(/Another DHCP server, 192.0.2.2, is answering on br0/))
})

t.test("probes never give out a stale MAC for the server's address", needs('tcpdump'), async (t) => {
  const { node } = await bench(t)
  const other = node.plug(new Node(t))
  node.ip('link set br0 address 02:00:00:00:00:99')
  const dump = other.start('tcpdump', ['-lnx', '-c1', '-i', 'eth0', 'arp'])
  t.match((await dump.done).stdout.replace(/0x\w+:|\s/g, ''), /0001080006040001020000000099c0000201/)
})

t.test(
  "a port with no carrier that is then plugged into someone's network leases nothing",
  needs('dnsmasq'),
  async (t) => {
    const office = new Node(t).bridge()
    await dnsmasq(t, office, '--no-ping')
    const wire = Wire.on(t, office)
    const node = new Node(t)
    office.ip(`link add wall type veth peer name eth0 netns ${node.name}`, 'link set wall master br0')
    const server = await node.serve(makeSite(t), ['--interface', 'eth0', '--address', '192.0.2.1/24'])
    t.match(server.stdout, phrase('(no carrier yet)'))
    office.ip('link set wall up')
    await until(
      'the decision',
      async () => (
        await wire.send({ mac: A }),
        /mode proxy, because another DHCP server/.test(server.output)
      ),
    )
    await wire.ask({ mac: B, options: ipxe() }, (reply) => reply.server === '192.0.2.1')
    t.same(
      wire.heard.filter((reply) => reply.server === '192.0.2.1' && reply.yiaddr !== '0.0.0.0'),
      [],
    )
  },
)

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
  "an address leased to one machine takes no other machine's job, and needs no token for its own",
  needs(),
  async (t) => {
    const { node } = await bench(t, { 'cells/show/boot.njk': '{{ params.sku }} {{ params.word }}' })
    const wires = [Wire.on(t, node), Wire.on(t, node)]
    for (const [index, mac] of [A, B].entries())
      wires[index].take((await wires[index].lease({ mac, options: pxe(0) })).yiaddr)
    await node.zygote('queue', 'add', 'SN1', 'show', 'word=mine')
    const chain = (wire, query) => wire.http(`http://192.0.2.1:7000/chain?${query}`)
    await chain(wires[1], `mac=${B}&serial=SN2`)
    for (const query of [`mac=${A}&serial=SN1`, 'serial=SN1'])
      t.match((await chain(wires[1], query)).text, /192.0.2.101 is leased to 52:54:00:00:00:02\b/)
    t.equal((await node.json('queue', 'list')).length, 1)
    t.match((await chain(wires[0], `mac=${A}&serial=SN1`)).text, phrase('\ngoto show\n'))
    t.equal((await wires[0].http('http://192.0.2.1:7000/cell/show/boot')).text, 'UKN-SN1 mine')
    t.equal((await wires[1].http(`http://192.0.2.1:7000/cell/show/boot?mac=${A}`)).status, 500)
  },
)

t.test("a private cell is not opened by knowing its machine's MAC", needs(), async (t) => {
  const { node } = await bench(t, {
    'config/cells.yml': 'index: { cells: { vault: { private: true } } }',
    'config/zygote.yml': `hosts: [{ mac: "${A}", cell: vault }, { mac: "${B}", cell: vault, platform: arista }]`,
    'cells/vault/boot.njk': 'SECRET',
    'cells/vault/config.njk': 'SECRET',
  })
  const [server, leaf, impostor] = [
    Wire.on(t, node),
    Wire.on(t, node),
    Wire.on(t, node, { address: '192.0.2.9/24' }),
  ]
  server.take((await server.lease({ mac: A })).yiaddr)
  const ack = await leaf.lease({ mac: B, options: { 60: 'Arista;vEOS' } })
  leaf.take(ack.yiaddr)
  const boot = async (wire) =>
    wire.http(urlOf((await wire.http(`http://192.0.2.1:7000/chain?mac=${A}`)).text, 'vault'))
  t.same([(await boot(server)).text, (await boot(impostor)).status], ['SECRET', 403])
  t.same([(await leaf.http(ack.text(67))).text, (await impostor.http(ack.text(67))).status], ['SECRET', 403])
})

t.test(
  'from another machine, every administrative route needs the token, whatever Host it claims',
  needs(),
  async (t) => {
    const { node } = await bench(t, {}, { env: { ZYGOTE_TOKEN: 'sesame' } })
    const wire = Wire.on(t, node, { address: '192.0.2.9/24' })
    const statuses = new Set()
    for (const [method, path] of administrativeRoutes()) {
      statuses.add(
        (await wire.http(`http://192.0.2.1:7000${path}`, { method, headers: { host: 'localhost' } })).status,
      )
    }
    t.same([...statuses], [401])
    matches(t, await wire.node.zygote('leases', '--server', '192.0.2.1'), { code: 1, stderr: /--token/ })
    t.equal((await wire.node.zygote('leases', '--server', '192.0.2.1', '--token', 'sesame')).code, 0)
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
