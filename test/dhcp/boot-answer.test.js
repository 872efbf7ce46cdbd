import t from 'tap'
import { parseIpv4 } from '../../dist/net/ipv4.js'
import { dhcpServer, efiProgram, LOADERS, mac } from '../support/decisions.js'
import { matches } from '../support/match.js'
import { hex, ip, ipxe, pxe, tlv } from '../support/packets.js'

const A = mac(1)
const SCRIPT = 'http://192.0.2.1:7000/'

t.test('each architecture gets its own loader, by TFTP or HTTP', async (t) => {
  const server = await dhcpServer(t)
  const byTftp = {
    0: 'undionly.kpxe',
    6: 'i386/ipxe.efi',
    7: 'ipxe.efi',
    9: 'ipxe.efi',
    10: 'arm32/ipxe.efi',
    11: 'arm64/ipxe.efi',
    27: 'riscv64/ipxe.efi',
  }
  for (const [arch, file] of Object.entries(byTftp)) {
    const offer = await server.ask({ mac: A, options: pxe(arch) })
    t.same(
      [offer.file, offer.siaddr, offer.options[67], offer.options[60]],
      [file, '192.0.2.1', undefined, undefined],
      `architecture ${arch}`,
    )
    t.equal(
      (await server.ask({ mac: A, options: { 60: pxe(arch)[60] } })).file,
      file,
      'also without option 93',
    )
  }
  for (const [arch, twin] of Object.entries({ 15: 6, 16: 7, 18: 10, 19: 11, 28: 27 })) {
    const offer = await server.ask({ mac: A, options: pxe(arch, 'HTTPClient') })
    t.same(
      [offer.file, offer.text(60)],
      [`${SCRIPT}loaders/${byTftp[twin]}`, 'HTTPClient'],
      `architecture ${arch}`,
    )
  }
})

t.test("no machine gets another processor's loader", async (t) => {
  const server = await dhcpServer(t, {
    files: { 'assets/ipxe.efi': efiProgram(0xaa64), 'assets/undionly.kpxe': 'x' },
  })
  matches(t, await server.ask({ mac: A, options: pxe(7) }), {
    file: /^$/,
    reason: /is built for UEFI arm64\b/,
    event: { level: 'error' },
  })
  matches(t, await server.ask({ mac: A, options: pxe(11) }), {
    file: /^$/,
    reason: /arm64\/ipxe.efi, which is missing.*zygote loaders install`/,
  })
  matches(t, await server.ask({ mac: A, options: pxe(2) }), { file: /^$/, reason: /architecture 2\b/ })
  t.equal(
    (await server.ask({ mac: A, options: pxe(11), role: 'proxy' })).type,
    undefined,
    'a proxy with nothing to give is silent',
  )
})

t.test('a site overrides the table', async (t) => {
  const files = {
    ...LOADERS,
    'assets/snponly.efi': efiProgram(0x8664),
    'assets/own.0': 'x',
    'assets/x86_64-sb/ipxe-shim.efi': efiProgram(0x8664),
  }
  const fileFor = async (more, arch) =>
    (await (await dhcpServer(t, { files, more })).ask({ mac: A, options: pxe(arch) })).file
  t.equal(await fileFor('', 7), 'snponly.efi')
  t.equal(await fileFor('boot: { snponly: true }', 7), 'snponly.efi')
  t.equal(await fileFor('boot: { snponly: false }', 7), 'ipxe.efi')
  t.equal(await fileFor('boot: { secure_boot: true }', 7), 'x86_64-sb/ipxe-shim.efi')
  t.equal(await fileFor('boot: { loaders: { bios: own.0 } }', 0), 'own.0')
  t.equal(await fileFor('rules: [{ match: { arch: amd64 }, loader: snponly.efi }]', 7), 'snponly.efi')
  t.equal(await fileFor('rules: [{ match: { arch: amd64 }, loader: snponly.efi }]', 0), 'undionly.kpxe')
})

t.test('iPXE gets the script, with option 77 raw or length-prefixed', async (t) => {
  const server = await dhcpServer(t)
  for (const options of [ipxe(), { ...pxe(7), 77: 'iPXE' }, { ...pxe(7), 77: '\x03one\x04iPXE' }]) {
    const offer = await server.ask({ mac: A, options })
    t.same([offer.file, offer.siaddr, offer.hex(175)], [SCRIPT, '192.0.2.1', 'b00101'])
  }
  t.notOk(
    (await server.ask({ mac: A, options: ipxe(), role: 'proxy' })).options[175],
    '175.176 would make it ignore a proxy',
  )
  t.notOk(
    (await (await dhcpServer(t, { more: 'boot: { fast: false }' })).ask({ mac: A, options: ipxe() }))
      .options[175],
  )
})

t.test('an iPXE that lacks HTTP, menus or bzImage gets our loader once, and never loops', async (t) => {
  const server = await dhcpServer(t)
  for (const features of [
    [0x13, 0x18],
    [0x27, 0x18],
    [0x13, 0x27],
  ]) {
    const files = []
    for (let round = 0; round < 2; round++)
      files.push(
        (await server.lease({ mac: mac(features[0] + features[1]), options: ipxe(0, features) })).file,
      )
    t.same(files, ['undionly.kpxe', SCRIPT])
  }
})

t.test('chainload: always', async (t) => {
  const server = await dhcpServer(t, { more: 'boot: { chainload: always }' })
  const next = async (options, xid) => (await server.lease({ mac: A, options, xid })).file
  const files = [
    await next(ipxe(), 1),
    await next(ipxe(), 1),
    await next(ipxe(), 2),
    await next(ipxe(), 2),
    await next(ipxe(), 3),
  ]
  t.same(
    files,
    ['undionly.kpxe', 'undionly.kpxe', SCRIPT, SCRIPT, 'undionly.kpxe'],
    'each boot, and the same for a repeated packet',
  )
  server.now += 600_000
  t.equal(await next(ipxe(), 4), 'undionly.kpxe', 'a loader that never came back is forgotten')
  t.same(
    [await next(pxe(7), 5), await next(ipxe(7), 6)],
    ['ipxe.efi', SCRIPT],
    'plain firmware is not chainloaded twice',
  )
})

t.test('UEFI HTTP boot gets a literal address, and a long URL is never cut', async (t) => {
  const url = `http://${'long-name.'.repeat(14)}example:7000`
  const server = await dhcpServer(t, { url })
  t.equal((await server.ask({ mac: A, options: pxe(16, 'HTTPClient') })).file, `${SCRIPT}loaders/ipxe.efi`)
  const offer = await server.ask({ mac: A, options: ipxe() })
  t.same([offer.file, offer.text(67)], ['', `${url}/`])
})

t.test('a configured option 67 fills file too, and ends in a zero for a ROM', async (t) => {
  const server = await dhcpServer(t, {
    more: 'rules: [{ match: { mac: "5254.00*" }, options: { 67: pxelinux.0 } }]',
  })
  const offer = await server.ask({ mac: A, options: pxe(0) })
  t.same([offer.file, offer.text(67)], ['pxelinux.0', 'pxelinux.0\0'])
})

t.test('proxyDHCP', async (t) => {
  const server = await dhcpServer(t, {
    network: 'router: 192.0.2.1, options: { 42: 192.0.2.1 }',
    more: `hosts: [{ mac: "${mac(9)}", options: { 43: null } }]`,
  })
  const proxy = (options, more) => server.ask({ mac: A, options, role: 'proxy', ...more })
  const bios = await proxy(pxe(0))
  matches(t, bios, { type: 'offer', yiaddr: '0.0.0.0', siaddr: '192.0.2.1', file: 'undionly.kpxe' })
  t.same(
    [bios.text(60), bios.hex(43), bios.order.filter((code) => [1, 3, 42, 51].includes(code))],
    ['PXEClient', '060108ff', []],
  )
  const uefi = await proxy(pxe(7))
  t.same([uefi.file, uefi.text(60), uefi.options[43]], ['ipxe.efi', 'PXEClient', undefined])
  t.equal((await proxy(ipxe(7))).file, SCRIPT)
  t.equal((await proxy(pxe(16, 'HTTPClient'))).text(60), 'HTTPClient')
  t.notOk((await proxy(pxe(0), { mac: mac(9) })).options[43], 'a host or rule can override the recipe')
  t.equal(
    (await proxy({ 60: 'MSFT 5.0' }, { mac: mac(7) })).type,
    undefined,
    'a client that is not booting is ignored',
  )
  t.equal(
    (await proxy({ ...pxe(0), 50: ip('192.0.2.77'), 54: ip('192.0.2.2') }, { type: 'request' })).type,
    undefined,
  )
  t.same((await server.core.machines.at(parseIpv4('192.0.2.77'))).macs, [A], 'but its address is learned')

  for (const [arch, file] of [
    [0, 'undionly.kpxe'],
    [7, 'ipxe.efi'],
    [11, 'arm64/ipxe.efi'],
  ]) {
    const item = tlv(71, hex('80000000'))
    const ack = await proxy(
      { ...pxe(arch), 43: item },
      {
        role: 'pxe',
        type: 'request',
        ciaddr: '192.0.2.77',
        source: { ip: parseIpv4('192.0.2.77'), port: 4011 },
      },
    )
    matches(t, ack, { type: 'ack', file, to: '192.0.2.77:4011' }, 'port 4011 answers to the source port')
    t.equal(ack.hex(43), `${item.toString('hex')}ff`)
  }
  t.same(await server.core.store.leases(), [])
})

t.test('a Raspberry Pi', async (t) => {
  const server = await dhcpServer(t, { network: 'range: 192.0.2.100-192.0.2.100' })
  const pi = { mac: 'b8:27:eb:00:00:01', options: { 60: 'PXEClient:Arch:00000:UNDI:002001', 93: [0, 0] } }
  const offer = await server.ask(pi)
  const menu = Buffer.concat([
    hex('06 01 03 0a 04 00'),
    Buffer.from('PXE'),
    hex('09 17 00 00 14'),
    Buffer.from('Raspberry Pi Boot   '),
    hex('ff'),
  ])
  t.same([offer.text(60), offer.options[43], offer.file], ['PXEClient', menu, 'bootcode.bin'])
  t.notOk(offer.order.includes(0), 'no pad bytes')
  server.now += 600_000
  t.equal((await server.ask({ mac: A })).type, undefined, 'its offer is held as long as a lease')
  t.equal(
    (await server.ask({ ...pi, options: pxe(11) })).file,
    'arm64/ipxe.efi',
    'with UEFI firmware it is an arm64 machine',
  )
})

t.test('boot.unknown: ignore', async (t) => {
  const server = await dhcpServer(t, { more: `boot: { unknown: ignore }\nhosts: [{ mac: "${mac(2)}" }]` })
  await server.core.queues.add([{ machine: mac(3), cell: 'shell', params: {} }])
  const types = []
  for (const n of [1, 2, 3]) types.push((await server.ask({ mac: mac(n), options: pxe(0) })).type)
  t.same(types, [undefined, 'offer', 'offer'])
  t.equal((await server.ask({ mac: A })).type, 'offer', 'an operating system still gets its lease')
})

t.test('rules match with globs, and the first wins', async (t) => {
  const relay = (circuit, remote = 'x') => ({ 82: Buffer.concat([tlv(1, circuit), tlv(2, remote)]) })
  const cases = [
    ['mac: "52-54-00-*"', {}, { mac: '02:00:00:00:00:01' }],
    ['arch: [riscv64, arm*]', { options: pxe(11) }, { options: pxe(7) }],
    ['architecture: 7', { options: pxe(7) }, { options: pxe(0) }],
    ['platform: uefi', { options: pxe(7) }, { options: pxe(0) }],
    [
      'vendor_class: "acme *-v[12]"',
      { options: { 60: 'ACME phone-v2' } },
      { options: { 60: 'ACME phone-v3' } },
    ],
    ['user_class: "lab?"', { options: { 77: '\x04lab1' } }, { options: { 77: 'lab12' } }],
    ['circuit_id: "Ethernet1/*"', { options: relay('Ethernet1/2/3') }, { options: relay('Ethernet10/1') }],
    [
      'circuit_id: "*", remote_id: "00:11:*"',
      { options: relay('a', hex('001122')) },
      { options: relay('a', hex('001222')) },
    ],
  ]
  for (const [match, hit, miss] of cases) {
    const server = await dhcpServer(t, {
      more: `rules:\n  - { match: { ${match} }, options: { 15: first } }\n  - { match: {}, options: { 15: second } }`,
    })
    t.same(
      [
        (await server.ask({ mac: mac(1), ...hit })).text(15),
        (await server.ask({ mac: mac(2), ...miss })).text(15),
      ],
      ['first', 'second'],
      match,
    )
  }
})

t.test('bzImage is asked only of a BIOS, and without our loader the script is still of use', async (t) => {
  const options = (arch) => ipxe(arch, [0x13, 0x27])
  t.equal((await (await dhcpServer(t)).ask({ mac: A, options: options(7) })).file, SCRIPT)
  matches(t, await (await dhcpServer(t, { files: {} })).ask({ mac: A, options: options(0) }), {
    file: SCRIPT,
    reason: /undionly.kpxe, which is missing/,
  })
})

t.test('firmware that is not PXE gets the loader that its host names, and no other', async (t) => {
  const server = await dhcpServer(t, {
    more: `hosts: [{ mac: "${A}", loader: own.img }]`,
    files: { ...LOADERS, 'assets/own.img': 'x' },
  })
  for (const [name, options] of Object.entries({
    'U-Boot on arm64': { 60: 'U-Boot.armv8', 93: [0, 22] },
    'U-Boot on RISC-V': { 60: 'U-Boot', 93: [0, 27] },
    'U-Boot that states no architecture': { 60: 'U-Boot.armv7' },
    Petitboot: { 60: 'udhcp 1.30.1', 93: [0, 14] },
    'Open Firmware': { 93: [0, 12] },
  })) {
    const given = { file: 'own.img', siaddr: '192.0.2.1' }
    matches(t, await server.lease({ mac: A, options }), { ...given, type: 'ack' }, name)
    matches(t, await server.ask({ mac: A, options, role: 'proxy' }), { ...given, yiaddr: '0.0.0.0' })
    const stranger = await server.ask({ mac: mac(2), options })
    t.strictSame([stranger.file, stranger.siaddr, stranger.event.level], ['', '192.0.2.1', undefined])
    matches(t, await server.ask({ mac: mac(2), options, role: 'proxy' }), {
      type: undefined,
      reason: /names a "loader"/,
    })
  }
  const system = await server.ask({ mac: A, options: { 60: 'udhcp 1.30.1' } })
  t.strictSame([system.file, system.siaddr], ['', '0.0.0.0'], 'a running system gets neither')
})

t.test('an iPXE in ROM fetches a loader that is not iPXE', async (t) => {
  for (const [loader, file] of [
    ['bios/pxelinux.0', 'bios/pxelinux.0'],
    ['own.kpxe', SCRIPT],
  ]) {
    const more = `hosts: [{ mac: "${A}", loader: ${loader} }]`
    const server = await dhcpServer(t, { more, files: { [`assets/${loader}`]: 'x' } })
    t.equal((await server.lease({ mac: A, options: ipxe() })).file, file)
  }
})

t.test('a Pi is known by option 97, whatever its MAC', async (t) => {
  const server = await dhcpServer(t)
  const ask = (start, arch = 0) =>
    server.ask({ mac: A, options: { ...pxe(arch), 97: `\0${start}`.padEnd(17, '\x01') } })
  for (const start of ['RPi4', 'RPi5', '5iPR']) {
    const offer = await ask(start)
    t.strictSame([offer.file, offer.text(43).includes('Raspberry Pi Boot')], ['bootcode.bin', true], start)
  }
  t.equal((await ask('RPi5', 11)).file, 'arm64/ipxe.efi', 'unless it runs UEFI')
  t.equal((await ask('xRPi5')).file, 'undionly.kpxe')
})
