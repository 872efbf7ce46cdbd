import { execFileSync } from 'node:child_process'
import { chmodSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { PROBE_CLASS } from '../../dist/dhcp/rivals.js'
import { bench, needs, Node } from '../support/lab.js'
import { matches, phrase } from '../support/match.js'
import { hex, ip, pxe } from '../support/packets.js'
import { makeSite, until, writeFiles } from '../support/site.js'
import { Wire } from '../support/wire.js'
import { PORT_ID, relayPort, SENDS, subOptions } from '../support/ztp-devices.js'
import { runFirstFile } from '../support/ztp-stubs.js'

const SERVER = '192.0.2.1'
const VENDOR_OPTIONS = [43, 66, 67, 114, 125, 150, 239, 240]
const PLATFORMS = Object.keys(SENDS)

const macOf = (number) => `02:00:00:00:00:${String(number).padStart(2, '0')}`
const serialOf = (name) => `SN${name.toUpperCase()}1`
const bySerial = (name, rest = '') => `${name},${serialOf(name)},,,leaf,${rest}`

const FILES = {
  'cells/leaf/config.njk': 'hostname {{ params.tag or machine.name }}\n',
  'cells/phone/settings.njk': 'phone at {{ params.ip }}\n',
  'cells/server/boot.njk': '#!ipxe\n',
  'assets/nos.bin': 'the image',
  'config/hosts.csv': [
    'name,serial,mac,platform,cell,image,autoinstall',
    ...['cumulus', 'sonic', 'arista', 'iosxe', 'nxos', 'iosxr', 'queued', 'probed', 'shy', 'ex', 'ports'].map(
      (name) => bySerial(name),
    ),
    ...['onie', 'junos', 'open', 'ipxe'].map((name) => bySerial(name, 'nos.bin')),
    bySerial('lite', ',yes'),
    `os10,,${macOf(8)},os10,leaf`,
    `aoscx,,${macOf(9)},,leaf,nos.bin`,
    `classic,,${macOf(21)},,leaf`,
    `label,,${macOf(99)},,leaf`,
    `far,${serialOf('far')},,,leaf,http://images.example/junos.tgz`,
  ].join('\n'),
  'config/zygote.yml': `
networks: [{ interface: br0, lease: 5m, probe: false }]
rules:
  - { match: { circuit_id: "Ethernet1/*" }, platform: os10, cell: leaf, args: { tag: by-port } }
  - { match: { vendor_class: "Phone*" }, options: { 160: "{{ cell_url('phone/settings') }}" } }
  - { match: { product: "*-SERVERISH" }, cell: server }
`,
}

/** Asks for a file's size and goes no further, as UEFI and some switches do. */
const SIZE_PROBE = `
import socket, sys
s = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
s.sendto(b"\\0\\1" + sys.argv[1].encode() + b"\\0octet\\0tsize\\0000\\0", ("${SERVER}", 69))
reply, peer = s.recvfrom(512)
s.sendto(b"\\0\\5\\0\\10\\0", peer)
print(reply.split(b"\\0")[2].decode())
`

t.test('switches on a link', needs('python3', 'curl', 'busybox', 'dhclient'), async (t) => {
  const { node } = await bench(t, FILES)
  const wire = Wire.on(t, node)
  const admin = new Wire(node)
  const api = async (path, options) =>
    JSON.parse((await admin.http(`http://127.0.0.1:7000/api/${path}`, options)).text)
  const queue = (machine, ...entries) =>
    api('jobs', {
      method: 'POST',
      json: { jobs: entries.map((entry) => ({ machine, cell: 'leaf', ...entry })) },
    })
  const jobs = async (machine) =>
    (await api(`jobs?machine=${machine}&ended=true`)).toSorted((a, b) => a.id - b.id)
  const states = async (machine) => (await jobs(machine)).map(({ state }) => state).join()
  const machinesWith = async (serial) =>
    (await api('machines')).filter((machine) => machine.serial === serial)
  const vendorOptions = (reply) => VENDOR_OPTIONS.filter((code) => reply.options[code])

  /** Leases an address, and makes it the wire's only one. */
  async function powerOn(number, options) {
    const ack = await wire.lease({ mac: macOf(number), flags: 0x8000, options })
    wire.node.ip('address flush dev eth0')
    wire.take(ack.yiaddr)
    wire.node.ip('route replace default dev eth0 metric 1000')
    return ack
  }
  const get = async (url, headers) => (await wire.http(url, { headers })).text
  const tftp = async (server, name) =>
    (await wire.node.run('busybox', ['tftp', '-g', '-l', '-', '-r', name, server])).stdout
  const apply = async (text, options) =>
    (await runFirstFile(t, text, { node: wire.node, ...options })).applied

  /** How each platform goes from the reply to its first file. */
  const FOLLOW = {
    onie: (reply, headers) => get(reply.text(114), headers),
    cumulus: (reply, headers) => get(reply.text(239), headers),
    sonic: (reply, headers) => get(reply.text(67), headers),
    arista: (reply, headers) => get(reply.text(67), headers),
    iosxe: (reply) => get(reply.text(67)),
    nxos: (reply) => tftp(reply.options[150].join('.'), reply.text(67)),
    iosxr: (reply, headers) => get(reply.file, headers),
    junos(reply, _, code = 1) {
      const { 3: transport, 5: port, [code]: path } = subOptions(reply.options[43])
      return get(`${transport}://${reply.options[150].join('.')}:${port}${path}`)
    },
    os10: (reply) => get(reply.text(240)),
    aoscx: (reply, _, code = 144) => tftp(reply.text(66), subOptions(reply.options[43])[code]),
  }
  const EXPECTED = {
    onie: { codes: [114], config: 'the image' },
    cumulus: { codes: [239], first: /^# CUMULUS-AUTOPROVISIONING$/m },
    sonic: { codes: [67], first: /"01-configdb-json"/ },
    arista: { codes: [67] },
    iosxe: { codes: [67], also: (t, reply) => t.match(reply.text(67), /^http:.*\.py$/) },
    nxos: {
      codes: [66, 67, 150],
      also(t, reply, first) {
        t.equal(reply.options[51].readUInt32BE(), 3600, 'the network leases for 5 minutes')
        t.same([reply.options[3], reply.options[6]], [ip(SERVER), ip(SERVER)])
        const sum = execFileSync('sh', ['-c', "sed '/^#md5sum/d' | md5sum"], { input: first }).toString()
        t.equal(first.split('\n')[1], `#md5sum="${sum.slice(0, 32)}"`)
      },
    },
    iosxr: {
      codes: [43, 67],
      config: '!! IOS XR\nhostname iosxr\n',
      also: (t, reply) =>
        t.same([subOptions(reply.options[43]), reply.text(67)], [{ 1: 'exr-config', 2: '\0' }, reply.file]),
    },
    junos: {
      codes: [43, 150],
      also: async (t, reply) => t.equal(await FOLLOW.junos(reply, {}, 4), 'the image'),
    },
    os10: { codes: [240], config: '# PRE-CONFIG\n# POST-CONFIG\nhostname os10\n' },
    aoscx: {
      codes: [43, 66],
      also: async (t, reply) => t.equal(await FOLLOW.aoscx(reply, {}, 145), 'the image'),
    },
  }

  for (const [number, platform] of PLATFORMS.entries()) {
    await t.test(`${platform} arrives at its own configuration`, async (t) => {
      const { options, headers } = SENDS[platform](serialOf(platform))
      const { codes, first: pattern = /./, config = `hostname ${platform}\n`, also } = EXPECTED[platform]
      const ack = await powerOn(number, options)
      t.same([vendorOptions(ack.offer), vendorOptions(ack)], [codes, codes])
      t.equal(ack.options[3] !== undefined, platform === 'nxos', 'a router only if it insists')
      const first = await FOLLOW[platform](ack, headers)
      matches(t, first, pattern)
      t.equal(await apply(first), config)
      await also?.(t, ack, first)
      matches(
        t,
        (await api('machines')).filter(({ macs }) => macs.includes(macOf(number))),
        [{ name: platform, platform }],
      )
    })
  }

  await t.test('AutoInstall, for old software or when asked for', async (t) => {
    for (const [number, name, options] of [
      [20, 'lite', SENDS.iosxe(serialOf('lite')).options],
      [21, 'classic', { 61: PORT_ID }],
    ])
      t.equal(await FOLLOW.nxos(await powerOn(number, options)), `hostname ${name}\n`)
  })

  await t.test('a serial is remembered, looked up on the switch, or read from the host name', async (t) => {
    const quiet = { ...SENDS.iosxe('').options, 61: PORT_ID }
    t.equal(await apply(await FOLLOW.iosxe(await powerOn(4, quiet))), 'hostname iosxe\n')
    t.equal(
      await apply(await FOLLOW.iosxe(await powerOn(22, quiet)), { serial: serialOf('shy') }),
      'hostname shy\n',
    )
    t.equal(await FOLLOW.arista(await powerOn(3, {})), 'hostname arista\n', 'and so is a platform')
    for (const name of [serialOf('ex'), 'RENAMED1'])
      t.equal(
        await FOLLOW.junos(await powerOn(23, { 60: 'Juniper-ex2200-48t-4g', 12: name })),
        'hostname ex\n',
      )
  })

  await t.test('a switch is listed by the MAC on its label, or by its relay port', async (t) => {
    const ack = await powerOn(24, { 60: 'Arista;vEOS', 61: hex(`01${macOf(99)}`) })
    t.equal(await FOLLOW.arista(ack), 'hostname label\n')
    t.match(await apply(await FOLLOW.os10(await powerOn(25, relayPort('Ethernet1/7')))), /hostname by-port/)
  })

  await t.test('all the ports of a switch are one machine', async (t) => {
    const { options, headers } = SENDS.cumulus(serialOf('ports'))
    for (const number of [26, 27])
      t.equal(await apply(await FOLLOW.cumulus(await powerOn(number, options), headers)), 'hostname ports\n')
    matches(t, await machinesWith(serialOf('ports')), { length: 1, 0: { macs: [macOf(27), macOf(26)] } })
  })

  await t.test("IOS XR's iPXE gets its image, and never our loader", async (t) => {
    const installing = (name) => ({ ...SENDS.iosxr(serialOf(name)).options, 77: 'iPXE' })
    t.equal(await FOLLOW.iosxr(await powerOn(28, installing('ipxe'))), 'the image')
    t.equal((await powerOn(6, installing('iosxr'))).file, '')
  })

  await t.test('ONIE and then Cumulus are one machine, one job and one installation', async (t) => {
    const serial = serialOf('open')
    await queue('open', { params: { tag: 'one' }, until: 'done' }, { params: { tag: 'two' } })
    for (const exchange of [1, 2]) {
      const { options, headers } = SENDS.onie(serial)
      t.equal(await FOLLOW.onie(await powerOn(30, options), headers), 'the image', `exchange ${exchange}`)
    }
    t.same(vendorOptions(await powerOn(30, {})), [], 'what follows ONIE is not taken for it')
    const { options, headers } = SENDS.cumulus(serial)
    const run = await runFirstFile(t, await FOLLOW.cumulus(await powerOn(30, options), headers), {
      node: wire.node,
    })
    t.same([run.image, run.applied, await states('open')], [undefined, 'hostname one\n', 'done,queued'])
    matches(t, await machinesWith(serial), { length: 1, 0: { platform: 'cumulus', macs: [macOf(30)] } })
  })

  await t.test(
    'each provisioning takes one entry, and a restart without a report is an attempt',
    async (t) => {
      const { options } = SENDS.nxos(serialOf('queued'))
      await queue('queued', { params: { tag: 'one' }, until: 'done' }, { params: { tag: 'two' } })
      await powerOn(31, options)
      t.equal(await states('queued'), 'queued,queued', 'DHCP alone takes nothing')
      await FOLLOW.nxos(await powerOn(31, options))
      const applied = []
      while (applied.length < 3) applied.push(await apply(await FOLLOW.nxos(await powerOn(31, options))))
      t.same(applied, ['hostname one\n', 'hostname two\n', 'hostname queued\n'])
      matches(t, await jobs('queued'), [
        { state: 'done', tries: 2 },
        { state: 'done', tries: 1 },
      ])
    },
  )

  await t.test('a switch owes a first file until it has been configured or redirected', async (t) => {
    const awaited = async (name) => (await api(`machines/${name}/history`)).waiting?.for
    await queue(macOf(71), { params: { image: 'http://images.example/nos.bin' } })
    await queue(macOf(70), {})
    for (const [number, platform] of [
      [70, 'arista'],
      [71, 'onie'],
    ]) {
      const { options, headers } = SENDS[platform](`OWES${number}`)
      const ack = await powerOn(number, options)
      t.equal(await awaited(macOf(number)), 'the switch to fetch its first file')
      await FOLLOW[platform](ack, headers)
      t.equal(await awaited(macOf(number)), undefined, platform)
    }
    const { options, headers } = SENDS.arista(serialOf('arista'))
    await FOLLOW.arista(await powerOn(3, options), headers)
    await powerOn(3, options)
    t.equal(await awaited('arista'), undefined, 'nor when it asks for a lease again')
  })

  await t.test('SONiC asks for a new lease in the middle of its first attempt', async (t) => {
    const { options, headers } = SENDS.sonic('RESUMES1')
    await queue(macOf(74), { until: 'done' })
    const first = await FOLLOW.sonic(await powerOn(74, options), headers)
    await powerOn(74, options)
    await FOLLOW.sonic(await powerOn(74, options), headers)
    await apply(first)
    matches(t, await jobs(macOf(74)), [{ state: 'done', tries: 1 }])
  })

  await t.test('a release or a decline does not show that the installed system is up', async (t) => {
    const mac = macOf(72)
    const { options, headers } = SENDS.onie('RELEASE1')
    await queue(mac, { cell: 'server', params: { image: 'nos.bin' }, until: 'done' })
    const ack = await powerOn(72, options)
    t.equal(await FOLLOW.onie(ack, headers), 'the image')
    const kinds = async () => (await api(`machines/${mac}/history`)).events.length
    for (const [type, fields] of [
      ['release', { ciaddr: ack.yiaddr, options: { 54: ip(SERVER) } }],
      ['decline', { options: { 50: ip(ack.yiaddr), 54: ip(SERVER) } }],
    ]) {
      const before = await kinds()
      await wire.send({ type, mac, ...fields })
      await until(`the ${type} to be recorded`, async () => (await kinds()) > before)
      t.equal(await states(mac), 'running', type)
    }
    await powerOn(72, {})
    t.equal(await states(mac), 'done')
  })

  await t.test('at the fixed URL, a switch with an address from elsewhere is known by ARP', async (t) => {
    const stranger = Wire.on(t, node, { mac: macOf(73) })
    await queue(macOf(73), { params: { tag: 'by-arp' } })
    stranger.take('192.0.2.7')
    t.equal((await stranger.http(`http://${SERVER}:7000/ztp/junos/juniper.conf`)).text, 'hostname by-arp\n')
  })

  await t.test('a size probe delivers nothing', async (t) => {
    const { options } = SENDS.iosxe(serialOf('probed'))
    await queue(
      'probed',
      ...['one', 'two'].map((tag) => ({ params: { tag, autoinstall: true }, until: 'done' })),
    )
    const ack = await powerOn(32, options)
    t.equal((await wire.node.run('python3', ['-c', SIZE_PROBE, ack.file])).stdout, '13\n')
    t.equal(await states('probed'), 'running,queued')
    t.equal(await FOLLOW.nxos(await powerOn(32, options)), 'hostname one\n')
    await until('the job to end with the transfer', async () => (await states('probed')) === 'done,queued')
    const probe = await wire.ask({ mac: macOf(32), flags: 0x8000, options: { ...options, 77: PROBE_CLASS } })
    t.equal(await FOLLOW.nxos(probe), 'hostname one\n', 'a repeat is the same, and a preview changes nothing')
    t.equal(await FOLLOW.nxos(await powerOn(32, options)), 'hostname two\n')
  })

  await t.test('a switch that matches nothing gets a lease, is listed, and can be adopted', async (t) => {
    for (const [index, platform] of PLATFORMS.entries()) {
      const { options, headers } = SENDS[platform](`NEW${index}00`)
      const ack = await powerOn(40 + index, options)
      t.same([ack.type, ack.file, ack.siaddr], ['ack', '', '0.0.0.0'], platform)
      if (platform === 'cumulus') t.equal((await wire.http(ack.text(239), { headers })).status, 404)
      else t.same(vendorOptions(ack), [])
    }
    matches(t, await machinesWith('NEW100'), [
      { platform: 'cumulus', manufacturer: 'Mellanox', product: 'SN2010' },
    ])
    matches(t, await machinesWith('NEW300'), [
      { platform: 'arista', manufacturer: 'Arista', product: 'DCS-7050S-64' },
    ])
    await queue('NEW300', { params: { tag: 'adopted' } })
    t.equal(await FOLLOW.arista(await powerOn(43, SENDS.arista('NEW300').options)), 'hostname adopted\n')

    t.same(vendorOptions(await powerOn(50, { 60: 'Arista;X-SERVERISH;1;NEW1000' })), [], "a server's cell")
    t.same(
      vendorOptions(await powerOn(51, SENDS.junos(serialOf('far')).options)),
      [],
      'an image out of reach',
    )
  })

  await t.test("a laptop gets no vendor options, and no switch's files", async (t) => {
    const { options, headers } = SENDS.arista(serialOf('arista'))
    const url = (await powerOn(3, options)).text(67)
    await queue('arista', { params: { tag: 'secret' } })
    const ack = await powerOn(60, { 55: Buffer.from(VENDOR_OPTIONS), 60: 'MSFT 5.0' })
    t.same([vendorOptions(ack), ack.file, ack.options[51].readUInt32BE()], [[], '', 300])
    const paths = [
      url,
      url.replace('startup', 'config'),
      url.replace(/\w{12}\//, ''),
      url.replace(/03\//, '60/'),
    ]
    for (const path of paths) t.equal((await wire.http(path, { headers })).status, 403, path)
    t.equal(await tftp(SERVER, new URL(url).pathname), '')
    await powerOn(2, SENDS.sonic(serialOf('sonic')).options)
    for (const path of paths.slice(0, 3))
      t.equal((await wire.http(path, { headers })).status, 403, 'nor does a switch')
    t.equal(await states('arista'), 'queued')

    wire.node.ip('address flush dev eth0')
    wire.take('192.0.2.9')
    t.equal(await get(url), 'hostname secret\n', 'an address that is leased to no one')
    t.equal((await admin.http(url.replace(SERVER, '127.0.0.1'))).text, 'hostname secret\n', 'loopback')
    wire.node.ip('route replace default dev eth0 metric 1000')
  })

  await t.test('any other device can be driven by a rule, and servers still boot', async (t) => {
    const ack = await powerOn(61, { 60: 'Phone 9' })
    t.equal(await get(ack.text(160)), `phone at ${ack.yiaddr}\n`)
    t.equal((await powerOn(62, { ...pxe(9), 77: 'iPXE' })).file, `http://${SERVER}:7000/`)
  })

  await t.test('real clients decode the options', async (t) => {
    const folder = makeSite(t, { show: '#!/bin/sh\nenv\necho "end of $1$reason"\n' })
    const script = join(folder, 'show')
    chmodSync(script, 0o755)
    const port = (platform) => node.plug(new Node(t), { mac: macOf(PLATFORMS.indexOf(platform)) })

    const { options } = SENDS.onie(serialOf('onie'))
    const sent = [61, 77].flatMap((code) => ['-x', `${code}:${Buffer.from(options[code]).toString('hex')}`])
    const args = [
      'udhcpc',
      '-f',
      '-q',
      '-n',
      '-i',
      'eth0',
      '-s',
      script,
      '-V',
      options[60],
      '-O',
      '114',
      ...sent,
    ]
    const [, url] = /^opt114=(\w+)$/m.exec((await port('onie').run('busybox', args)).stdout)
    t.equal(hex(url).toString(), `http://${SERVER}:7000/ztp/onie/020000000000/installer`)

    for (const [platform, file, sends, wants] of [
      ['cumulus', 'ztp.sh', 'vendor-class-identifier "cumulus-linux x86_64"', 'provision-url'],
      ['sonic', 'ztp.json', `dhcp-client-identifier "SONiC##AS7712##${serialOf('sonic')}"`, 'bootfile-name'],
      ['arista', 'startup', `vendor-class-identifier "Arista;vEOS"`, 'bootfile-name'],
    ]) {
      const base = join(folder, platform)
      writeFiles(folder, {
        [`${platform}.conf`]: `option provision-url code 239 = text;\nsend ${sends};\nrequest subnet-mask, ${wants};\n`,
      })
      const files = ['-sf', script, '-cf', `${base}.conf`, '-lf', `${base}.leases`, '-pf', `${base}.pid`]
      const client = port(platform).start('dhclient', ['-d', '-1', ...files, 'eth0'])
      await client.waitFor(/end of BOUND/)
      await client.stop()
      const digits = macOf(PLATFORMS.indexOf(platform)).replaceAll(':', '')
      t.match(
        client.stdout,
        phrase(`new_${wants.replace('-', '_')}=http://${SERVER}:7000/ztp/${platform}/${digits}/${file}\n`),
      )
    }
  })
})

t.test('a URL that is too long for a switch gives way to our address', needs(), async (t) => {
  // With it, the URL for IOS XR is 127 bytes long, and that for ONIE one more.
  const url = `http://${'boot.'.repeat(16)}a.example`
  const { node } = await bench(t, { ...FILES, 'config/zygote.yml': `http: { url: "${url}" }` })
  const wire = Wire.on(t, node)
  const offer = (platform, mac) =>
    wire.ask({ mac, flags: 0x8000, options: SENDS[platform](serialOf(platform)).options })
  t.equal((await offer('iosxr', macOf(1))).file, `${url}/ztp/iosxr/020000000001/startup`)
  t.equal((await offer('onie', macOf(2))).text(114), `http://${SERVER}:7000/ztp/onie/020000000002/installer`)
})

t.test('a proxy lists a switch, and leaves it to the address server', needs(), async (t) => {
  const { node, server } = await bench(t, FILES, { args: ['--mode', 'proxy'] })
  const wire = Wire.on(t, node)
  const xid = await wire.send({ mac: macOf(1), options: SENDS.iosxr(serialOf('iosxr')).options })
  await server.waitFor(/Left this Cisco IOS XR switch to the address server/)
  await wire.ask({ mac: macOf(2), flags: 0x8000, options: { ...pxe(9), 77: 'iPXE' } })
  t.same(wire.replies(xid), [])
  matches(
    t,
    (await node.json('machines')).find(({ name }) => name === 'iosxr'),
    { product: 'NCS-5508' },
  )
})
