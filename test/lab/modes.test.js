// The choice between the full server and a proxy, beside real servers.
import t from 'tap'
import { FIRMWARE, needs, Node } from '../support/lab.js'
import { phrase } from '../support/match.js'
import { ip, ipxe } from '../support/packets.js'
import { makeSite, until } from '../support/site.js'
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
    t.match(server.output, /Fetched undionly.kpxe[^]*Answered on port 4011 with snponly.efi/)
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
