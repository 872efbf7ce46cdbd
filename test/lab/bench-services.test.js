// Names, time and a way out, with real clients, and an uplink that is a namespace too.
import { createHash } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { needs, Node } from '../support/lab.js'
import { leasedNode, withResolvers } from '../support/leased-node.js'
import { matches } from '../support/match.js'
import { BIN, makeSite, until } from '../support/site.js'

t.jobs = 2
const [DB, OTHER] = ['52:54:00:00:00:01', '52:54:00:00:00:02']
const SERVE = ['--interface', 'br0', '--address', '192.0.2.1/24', '--mode', 'full']
const WEB = `require('http').createServer((request, response) => {
  const files = JSON.parse(process.argv[1]), body = request.url === '/who' ? request.socket.remoteAddress : files[request.url.replace('./', '')]
  response.writeHead(body === undefined ? 404 : 200).end(body)
}).listen(80, '0.0.0.0', () => console.log('listening'))`

const web = (node, files = {}) =>
  node.start(process.execPath, ['-e', WEB, JSON.stringify(files)]).waitFor(/listening/)
const curl = (node, url) => node.run('curl', ['-fsS', '-m', '2', '--noproxy', '*', url])

/** Zygote on a bench, with a second port to an office that has a resolver and a web server. */
async function lab(t, config = '') {
  const dir = makeSite(t, {
    'config/zygote.yml': config,
    resolvers: 'nameserver 198.51.100.1\n',
  })
  const [host, office] = [new Node(t).bridge(), new Node(t).bridge('br0', '198.51.100.1/24')]
  office.plug(host, { name: 'wlan0', address: '198.51.100.2/24' })
  host.ip('route add default via 198.51.100.1')
  // A new namespace starts with this machine's own setting.
  await host.run('sh', ['-c', 'echo 0 >/proc/sys/net/ipv4/ip_forward'])
  return {
    dir,
    host,
    office,
    async serve(args = [], prefix = []) {
      const command = [...prefix, process.execPath, BIN, 'serve', '--dir', dir, ...SERVE, ...args]
      const server = host.start(...withResolvers(join(dir, 'resolvers'), ...command))
      await server.waitFor(/^ {2}Logs /m)
      return server
    },
    async machine(mac, name) {
      const node = await leasedNode(t, host, name, mac)
      const dig = async (...args) =>
        (await node.run('dig', ['@192.0.2.1', '+tries=1', '+time=1', ...args])).stdout.trim()
      return Object.assign(node, { dig })
    },
    state: async () =>
      (
        await host.run('sh', [
          '-c',
          'nft list ruleset; grep . /proc/sys/net/ipv4/conf/*/forwarding | grep -v :0',
        ])
      ).stdout,
  }
}

t.test(
  'a bench gets names and the time, and no route',
  needs('dig', 'chronyd', 'dnsmasq', 'busybox', 'nft'),
  async (t) => {
    const bench = await lab(
      t,
      `hosts: [{ name: db-1, mac: '${DB}' }, { name: spare, serial: S9 }, { name: nas, serial: S8, ip: 192.0.2.9 }]`,
    )
    const long = ['a', 'b', 'c'].map((letter) => letter.repeat(250)).join()
    await bench.office
      .start('dnsmasq', [
        '-d',
        '-C',
        '/dev/null',
        '-R',
        '-h',
        '--address=/mirror.example/198.51.100.1',
        `--txt-record=long.example,${long}`,
      ])
      .waitFor(/started/)
    t.match((await bench.serve()).stdout, /also DNS for lab.internal, NTP\n/)
    const [db, other] = [await bench.machine(DB, 'debian'), await bench.machine(OTHER, 'spare')]
    matches(t, db.lease, { router: '', dns: '192.0.2.1', domain: 'lab.internal', ntp: '192.0.2.1' })

    const numbered = `ip-${other.lease.ip.replaceAll('.', '-')}.lab.internal`
    for (const transport of ['+notcp', '+tcp'])
      for (const [query, answer] of [
        [['DB-1.lab.internal'], db.lease.ip],
        [['debian.lab.internal'], db.lease.ip],
        [['zygote.lab.internal'], '192.0.2.1'],
        [['nas'], '192.0.2.9'],
        [['spare.lab.internal'], ''],
        [[numbered], other.lease.ip],
        [['-x', db.lease.ip], 'db-1.lab.internal.'],
        [['-x', other.lease.ip], `${numbered}.`],
        [['-x', '192.0.2.1'], 'zygote.lab.internal.'],
        [['mirror.example'], '198.51.100.1'],
      ])
        t.equal(await db.dig('+short', transport, ...query), answer, `${query.join(' ')} ${transport}`)
    t.match(await db.dig('AAAA', 'db-1.lab.internal'), /status: NOERROR.*\n.* aa .*ANSWER: 0/)
    t.match(await db.dig('nobody.lab.internal'), /status: NXDOMAIN/)
    t.match(await db.dig('+noedns', 'TXT', 'long.example'), /retrying in TCP[^]*c{250}/)

    for (const resolvers of ['', 'nameserver 192.0.2.1\nnameserver 127.0.0.9\n']) {
      writeFileSync(join(bench.dir, 'resolvers'), resolvers)
      t.ok(await until('the failure', async () => /SERVFAIL/.test(await db.dig('mirror.example'))))
      writeFileSync(join(bench.dir, 'resolvers'), 'nameserver 127.0.0.9\nnameserver 198.51.100.1\n')
      t.ok(await until('the new resolver', async () => /NOERROR/.test(await db.dig('mirror.example'))))
    }
    bench.office.ip('route add 192.0.2.0/24 via 198.51.100.2')
    for (const transport of ['+notcp', '+tcp']) {
      const { stdout } = await bench.office.run('dig', [
        '@192.0.2.1',
        '+tries=1',
        '+time=1',
        transport,
        'nas',
      ])
      t.notMatch(stdout, /status:/, `the office gets no answer ${transport}`)
    }

    // -Q only prints the offset.
    const chrony = await db.run('chronyd', [
      '-Q',
      '-u',
      'root',
      '-t',
      '30',
      'server 192.0.2.1 iburst maxsamples 1',
    ])
    t.match(chrony.output, /System clock wrong by -?\d\.\d+ seconds/)
    t.equal(await bench.state(), '')
  },
)

t.test(
  '--share lets the bench out and nobody in, and leaves nothing behind',
  needs('dnsmasq', 'busybox', 'nft', 'curl', 'apt-get', 'setpriv'),
  async (t) => {
    const { host, office, dir, ...bench } = await lab(t)
    const Packages =
      'Package: hello\nVersion: 1\nArchitecture: all\nFilename: hello.deb\nSize: 1\nDescription: x\n'
    const Release = `Date: ${new Date(0).toUTCString()}\nSHA256:\n ${createHash('sha256').update(Packages).digest('hex')} ${Packages.length} Packages\n`
    await web(office, { '/Release': Release, '/Packages': Packages })
    await office
      .start('dnsmasq', ['-d', '-C', '/dev/null', '-R', '-h', '--address=/mirror.example/198.51.100.1'])
      .waitFor(/started/)
    office.ip('route add 192.0.2.0/24 via 198.51.100.2')
    await host.run('nft', ['add table inet other'])
    const before = await bench.state()

    let server = await bench.serve(['--share', 'auto'])
    t.match(server.stdout, /a route through wlan0/)
    const machine = await bench.machine(DB, 'db')
    await web(machine)
    const inBench = (command, ...args) => machine.resolving.run(command, args)
    t.equal(
      (await inBench('curl', '-fsS', '--noproxy', '*', 'http://mirror.example/who')).stdout,
      '198.51.100.2',
    )
    const apt = makeSite(t, {
      list: 'deb [trusted=yes] http://mirror.example/ ./\n',
      'lists/partial/.keep': '',
    })
    const settings = {
      'Dir::Etc': apt,
      'Dir::Etc::sourcelist': 'list',
      'Dir::State::lists': `${apt}/lists`,
      'Dir::Cache': apt,
      'Acquire::http::Proxy': 'DIRECT',
      'APT::Sandbox::User': 'root',
    }
    writeFileSync(
      join(apt, 'config'),
      Object.entries(settings)
        .map(([key, value]) => `${key} "${value}";\n`)
        .join(''),
    )
    matches(t, await inBench('env', `APT_CONFIG=${apt}/config`, 'apt-get', 'update', '--error-on=any'), {
      code: 0,
      stdout: /Packages/,
    })

    const inward = async () => (await curl(office, `http://${machine.lease.ip}/who`)).stdout
    t.equal((await curl(host, `http://${machine.lease.ip}/who`)).stdout, '192.0.2.1')
    t.equal(await inward(), '', 'the office cannot get in')
    t.equal((await curl(office, 'http://192.0.2.1:7000/')).stdout, '', "nor to Zygote's address on the bench")

    await host.run('nft', [
      'add chain inet other forward { type filter hook forward priority 0; policy drop; }',
    ])
    const findings = async () => JSON.parse((await host.zygote('doctor', '--dir', dir, '--json')).stdout)
    const { remedy } = Object.values(await findings())
      .flat()
      .find(({ message }) => /inet other forward drops/.test(message))
    await host.run('sh', ['-c', remedy.replaceAll('sudo ', '')])
    t.equal((await curl(machine, 'http://198.51.100.1/who')).stdout, '198.51.100.2', "doctor's remedy works")
    await host.run('nft', ['flush ruleset; add table inet other'])
    t.ok(
      await until('the rules', async () => /masquerade/.test(await bench.state())),
      'flushed rules come back',
    )
    await server.stop('SIGHUP')
    t.equal(await bench.state(), before)

    // As the systemd unit runs it.
    await host.run('chmod', ['-R', 'a+rwX', dir])
    const capabilities = '+net_bind_service,+net_raw,+net_admin,+dac_override'
    const unit = [
      'setpriv',
      '--reuid=65534',
      '--regid=65534',
      '--clear-groups',
      `--inh-caps=${capabilities}`,
      `--ambient-caps=${capabilities}`,
    ]
    server = await bench.serve(['--share', 'wlan0'], unit)
    t.match(server.stdout, /DNS for lab.internal, NTP, a route through wlan0/)
    await server.stop('SIGKILL')
    t.equal(await inward(), '', 'a crash leaves no way in')
    await bench.serve()
    t.equal(await bench.state(), before, 'and the next start cleans up')
  },
)

t.test(
  'what cannot be served costs one sentence, and machines still get addresses',
  needs('dnsmasq', 'busybox'),
  async (t) => {
    const bench = await lab(t)
    await bench.host.start('dnsmasq', ['-d', '-C', '/dev/null', '-R', '-h']).waitFor(/started/)
    const server = await bench.serve(['--share', 'wlan9'])
    matches(t, (await bench.machine(DB, 'db')).lease, { router: '', dns: '', ntp: '192.0.2.1' })
    t.equal(server.stderr.match(/Cannot serve DNS on br0: UDP port 53 is already in use/g).length, 1)
    t.equal(server.stderr.match(/Cannot share wlan9 with br0: there is no interface/g).length, 1)
  },
)

t.test('`dns: []` sends no resolver and opens no port', needs('busybox', 'ss'), async (t) => {
  const bench = await lab(t, 'networks: [{ interface: br0, dns: [] }]')
  await bench.serve()
  matches(t, (await bench.machine(DB, 'db')).lease, { dns: '', domain: '' })
  t.equal((await bench.host.run('ss', ['-Hlntu', 'sport = :53'])).stdout, '')
})
