// The empty router advertisement, as tcpdump decodes it.
import t from 'tap'
import { bench, FIRMWARE, needs, Node } from '../support/lab.js'
import { makeSite, until } from '../support/site.js'

t.jobs = 3
const lab = needs('tcpdump', 'dnsmasq', ...FIRMWARE)
const SITE = { 'cells/c/boot.njk': '#!ipxe\necho ARRIVED\nprompt\n' }

/** Boots a machine, and returns the advertisements with lifetime 0 that went out meanwhile. */
async function boot(t, node, stage = /ARRIVED/) {
  const dump = node.start('tcpdump', [
    '-lenvv',
    '--immediate-mode',
    '-i',
    'br0',
    'icmp6 and (ip6[40] = 133 or ip6[40] = 134)',
  ])
  await dump.waitFor(/listening on/)
  await node.zygote('queue', 'add', 'AB12', 'c')
  const machine = node.qemu('bios')
  await machine.sees(stage)
  const empties = () => dump.stdout.match(/.*router advertisement.*\n.*router lifetime 0s.*/g) ?? []
  return {
    empties,
    solicitations: (mac) =>
      dump.stdout.split('\n').filter((line) => line.includes(` ${mac} > `) && /solicitation/.test(line))
        .length,
  }
}

t.test('iPXE gets one by unicast, and no one else does', { ...lab }, async (t) => {
  const { node } = await bench(t, SITE)
  const { empties, solicitations } = await boot(t, node)
  node.plug(new Node(t), { mac: '52:54:00:00:00:09' })
  await until('a Linux host to ask twice', () => solicitations('52:54:00:00:00:09') >= 2)
  t.ok(empties().length > 0)
  for (const text of empties()) {
    t.match(
      text,
      /> 52:54:00:12:34:56, .*hlim 255.* fe80::\S+ > fe80::5054:ff:fe12:3456: \[icmp6 sum ok\] ICMP6, router advertisement, length 16\n.*Flags \[none\]/,
    )
  }
})

t.test('none is sent beside a real router', { ...lab }, async (t) => {
  const node = new Node(t).bridge('br0', '192.0.2.1/24')
  // So that only its advertisements can give the router away.
  await node.run('sh', ['-c', 'echo 0 >/proc/sys/net/ipv6/conf/br0/accept_ra'])
  const router = node.plug(new Node(t))
  router.ip('address add 2001:db8::1/64 dev eth0 nodad')
  await router.dnsmasq('--enable-ra', '--dhcp-range=2001:db8::,ra-only').waitFor(/RTR-ADVERT/)
  await (
    await node.serve(makeSite(t, SITE), ['--interface', 'br0', '--mode', 'full'])
  ).waitFor(/br0 has IPv6/)
  const { empties, solicitations } = await boot(t, node)
  t.same([solicitations('52:54:00:12:34:56') > 0, empties()], [true, []])
})

t.test('boot.fast: false sends none', { ...lab }, async (t) => {
  const { node } = await bench(t, { ...SITE, 'config/zygote.yml': 'boot: { fast: false }' })
  const { empties, solicitations } = await boot(t, node, /Configuring/)
  await until('iPXE to ask again and again', () => solicitations('52:54:00:12:34:56') >= 4)
  t.same(empties(), [])
})
