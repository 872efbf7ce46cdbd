// Real DHCP clients, a real relay and real TFTP clients.
import { createHash, randomBytes } from 'node:crypto'
import { chmodSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { bench, needs, Node } from '../support/lab.js'
import { makeSite, until } from '../support/site.js'

t.jobs = 3
const MAC = '52:54:00:00:00:01'

/** A hook that prints what the client decoded and configures the address, and touches nothing of this host's. */
const HOOK = `#!/bin/sh
address=\${new_ip_address:-$ip}
echo "HOOK \${reason:-$1} $address domain=\${new_domain_name:-$domain} search=\${new_domain_search:-$search} routes=\${new_rfc3442_classless_static_routes:-\${new_classless_static_routes:-$staticroutes}}"
[ -z "$address" ] || ip address replace "$address/24" dev "$interface"
`

function hookIn(t) {
  const dir = makeSite(t, { hook: HOOK, empty: '' })
  chmodSync(join(dir, 'hook'), 0o755)
  return { dir, hook: join(dir, 'hook') }
}

const dhclientArgs = (dir, hook) => ['-sf', hook, '-lf', join(dir, 'leases'), '-pf', join(dir, 'pid'), 'eth0']

const CLIENTS = {
  dhclient: (node, dir, hook) => {
    const client = node.start('dhclient', ['-d', ...dhclientArgs(dir, hook)])
    return { client, release: () => node.run('dhclient', ['-r', ...dhclientArgs(dir, hook)]) }
  },
  dhcpcd: (node, dir, hook) => {
    // `ip netns exec` gives it a mount namespace, in which its fixed folders can be its own.
    const options = '-o domain_name -o domain_search -o classless_static_routes'
    const client = node.start('sh', [
      '-c',
      `mount -t tmpfs none /run && mount -t tmpfs none /var/lib/dhcpcd && exec dhcpcd -4 -B -A --nodelay -f ${dir}/empty ${options} -c ${hook} eth0`,
    ])
    return { client, release: () => client.stop('SIGALRM') }
  },
  busybox: (node, _, hook) => {
    const client = node.start('busybox', ['udhcpc', '-f', '-R', '-i', 'eth0', '-s', hook])
    return { client, renew: () => client.child.kill('SIGUSR1'), release: () => client.stop() }
  },
}

const NETWORK =
  'networks: [{ interface: br0, lease: 20s, options: { domain-name: lab.example, domain-search: [a.example, b.example], 121: 203.0.113.0/24 via 192.0.2.9 } }]'

for (const [name, begin] of Object.entries(CLIENTS)) {
  t.test(
    `${name === 'busybox' ? 'udhcpc' : name} gets, renews and releases a lease`,
    needs(name),
    async (t) => {
      const { node } = await bench(t, { 'config/zygote.yml': NETWORK })
      const { dir, hook } = hookIn(t)
      const { client, renew, release } = begin(node.plug(new Node(t), { mac: MAC }), dir, hook)
      const [bound] = await client.waitFor(/HOOK bound .*\n/i)
      t.match(
        bound,
        /192.0.2.100 domain=lab.example search=a.example\.? b.example\.? routes=(24 203 0 113 192 0 2 9|203.0.113.0\/24 192.0.2.9)\n/,
      )
      const [first] = await node.json('leases')
      renew?.()
      await client.waitFor(/HOOK renew 192.0.2.100\b/i)
      t.ok((await node.json('leases'))[0].expires > first.expires)
      await release()
      t.ok(
        await until('the release', async () => (await node.json('leases', '--all'))[0].state === 'released'),
      )
    },
  )
}

t.test('a lease through a real dhcrelay, chosen by its circuit', needs('dhcrelay', 'dhclient'), async (t) => {
  const settings = `
networks:
  - { subnet: 198.51.100.0/24, range: 198.51.100.100-198.51.100.110, lease: 10s }
rules: [{ match: { circuit_id: "down*" }, options: { domain-name: relayed.example } }]`
  const node = new Node(t).bridge('br0', '192.0.2.1/24')
  node.ip('route add 198.51.100.0/24 via 192.0.2.2')
  const router = node.plug(new Node(t), { address: '192.0.2.2/24' }).bridge('down0', '198.51.100.1/24')
  await router.run('sh', ['-c', 'echo 1 >/proc/sys/net/ipv4/ip_forward'])
  router
    .plug(new Node(t), { bridge: 'down0', address: '198.51.100.100/24' })
    .ip('route add default via 198.51.100.1')
  const far = router.plug(new Node(t), { bridge: 'down0', mac: MAC })
  await router
    .start('dhcrelay', ['-d', '-4', '-a', '--no-pid', '-id', 'down0', '-iu', 'eth0', '192.0.2.1'])
    .waitFor(/Socket\/fallback/)
  await until(
    'the route',
    async () => (await node.run('busybox', ['ping', '-c1', '-W1', '198.51.100.100'])).code === 0,
  )
  const server = await node.serve(makeSite(t, { 'config/zygote.yml': settings }), [
    '--interface',
    'br0',
    '--mode',
    'full',
  ])
  t.match(server.stdout, /Relayed +198.51.100.0\/24, mode full, leasing 198.51.100.100-/)

  const { dir, hook } = hookIn(t)
  const { client } = CLIENTS.dhclient(far, dir, hook)
  t.ok(
    await client.waitFor(/HOOK BOUND 198.51.100.101 domain=relayed.example/),
    'the address that is in use there is skipped',
  )
  far.ip('route add default via 198.51.100.1')
  t.ok(await client.waitFor(/HOOK RENEW 198.51.100.101/))
})

const TFTP_CLIENTS = {
  curl: (name, to) => [
    'curl',
    '-sS',
    '--connect-timeout',
    '3',
    '--tftp-blksize',
    '1468',
    '-o',
    to,
    `tftp://192.0.2.1/${name}`,
  ],
  atftp: (name, to) => [
    'atftp',
    '--option',
    'blksize 1468',
    '--option',
    'windowsize 8',
    '-g',
    '-r',
    name,
    '-l',
    to,
    '192.0.2.1',
  ],
  // It knows no options, so 100 MB is three times round the block numbers.
  'tftp-hpa': (name, to) => ['tftp', '-m', 'binary', '192.0.2.1', '-c', 'get', name, to],
}

for (const [title, size, loss] of [
  ['100 MB', 100_000_000, 0],
  ['150 kB at 5% packet loss', 150_000, 5],
]) {
  t.test(
    `curl, atftp and tftp-hpa fetch ${title} byte for byte`,
    needs('curl', 'atftp', 'tftp', 'nft'),
    async (t) => {
      const content = randomBytes(size)
      const digest = (bytes) => createHash('sha256').update(bytes).digest('hex')
      const { node, dir, server } = await bench(t, { 'assets/file': content })
      const client = node.plug(new Node(t), { address: '192.0.2.50/24' })
      // Every twentieth packet each way, so that the test is the same on every run.
      const drop = `table ip loss { chain in { type filter hook input priority 0; udp dport != 69 numgen inc mod ${100 / loss} 7 drop; }; }`
      for (const end of loss ? [node, client] : [])
        t.equal((await end.run('nft', ['-f', '-'], { input: drop })).code, 0)
      for (const [name, command] of Object.entries(TFTP_CLIENTS)) {
        const [program, ...args] = command('file', join(dir, name))
        const { code, output } = await client.run(program, args)
        t.same([code, digest(readFileSync(join(dir, name)))], [0, digest(content)], name, { output })
      }
      if (loss) t.match(server.output, /packets sent again/)
    },
  )
}
