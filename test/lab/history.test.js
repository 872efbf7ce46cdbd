import { join } from 'node:path'
import t from 'tap'
import { CHROMIUM, openBrowser, screenshot } from '../support/browser.js'
import { bench, FIRMWARE, needs, Node } from '../support/lab.js'
import { matches, phrase } from '../support/match.js'
import { exercise } from '../support/openapi.js'
import { ipxe, pxe } from '../support/packets.js'
import { makeSite, ROOT, until } from '../support/site.js'
import { CELLS, dell } from '../support/history-site.js'
import { Wire } from '../support/wire.js'
import { SENDS } from '../support/ztp-devices.js'

const LOADER = '/usr/lib/ipxe/undionly.kpxe'
const BASE = 'http://192.0.2.1:7000'
t.jobs = 2

/** A bench whose clock can be moved, with a simulated client on it. */
async function skippingBench(t, files = {}, mode = 'full') {
  const node = new Node(t).bridge()
  const wire = Wire.on(t, node)
  const script = join(ROOT, 'test/support/skipping-server.js')
  const server = node.start(process.execPath, [script, makeSite(t, { ...CELLS, ...files }), mode], {
    env: { ZYGOTE_TOKEN: 'lab-token' },
  })
  await server.waitFor(/^ {2}Logs /m)
  const admin = (path, options) =>
    wire.http(BASE + path, { ...options, headers: { authorization: 'Bearer lab-token' } })
  return { node, wire, server, admin, skip: (ms) => server.child.stdin.write(`${ms}\n`) }
}

t.test(
  'a real UEFI boot is told once, in history and live on the dashboard',
  needs(...FIRMWARE, CHROMIUM),
  async (t) => {
    const { node } = await bench(t, {
      ...CELLS,
      'config/zygote.yml': 'boot: { snponly: false }',
      'assets/burnin.img': Buffer.alloc(3_000_000),
      'cells/burnin/boot.njk':
        '#!ipxe\nimgfetch {{ asset_url("burnin.img") }}\nimgfetch {{ job.done_url }}?from=ipxe\necho FINISHED\nprompt\n',
    })
    for (const cell of ['burnin', 'install']) await node.zygote('queue', 'add', 'DEL-AB12', cell)
    const { page, complaints } = await openBrowser(t, node)
    await page.goto('http://127.0.0.1:7000/ui')
    await page.getByText('Connect a machine to br0 (192.0.2.1/24).').waitFor()

    const machine = node.qemu('uefi')
    await page.getByRole('link', { name: /52:54:00:12:34:56|DEL-AB12/ }).click({ timeout: 180_000 })
    await machine.sees(/FINISHED/)
    await page.getByRole('row', { name: /DEL-AB12 Done queued: install/ }).waitFor()
    await page.getByText('Finished job 1 (burnin)').waitFor()

    const { stdout } = await node.zygote('history', 'ab12')
    // Firmware repeats a request when it is slow, and a host that is busy enough makes it look stalled.
    const events = (await node.json('history', 'ab12')).filter(({ kind }) => kind !== 'stall')
    const told = [...new Set(events.map(({ kind, message }) => `${kind}: ${message}`))]
    const [{ ip }] = await node.json('leases')
    matches(t, told, [
      `offer: Offered ${ip} on br0 with ipxe.efi, to UEFI x86_64 PXE`,
      `lease: Leased ${ip} for 60 min`,
      /^loader: Fetched ipxe.efi by TFTP \(\d+ kB in /,
      `offer: Offered ${ip} on br0 with ${BASE}/, to iPXE on UEFI x86_64`,
      /^script: /,
      'started: Started job 1 (burnin), attempt 1 of 3',
      'cell: Rendered burnin/boot',
      /^download: Fetched burnin\.img by HTTP \(3 MB in /,
      'done: Finished job 1 (burnin)',
    ])
    const shown = await page.getByRole('list', { name: 'History' }).innerText()
    t.same(
      events.filter(({ message }) => !stdout.includes(message) || !shown.includes(message)),
      [],
    )
    matches(t, await node.json('explain', 'ab12'), {
      steps: [
        { gets: `${ip} and ipxe.efi` },
        { gets: 'ipxe.efi by TFTP' },
        { gets: `${ip} and ${BASE}/` },
        { gets: 'install' },
        { trouble: false },
      ],
    })
    t.same(complaints, [])
    await screenshot(page, 'uefi')
  },
)

t.test('a boot that stops says where, and the usual cause', needs(LOADER, 'busybox'), async (t) => {
  const { node, wire, skip, server } = await skippingBench(t)
  const [unanswered, noTftp, noHttp, noIpxe, noLoader, installed] = [1, 2, 3, 4, 5, 6].map((n) => dell(n).mac)
  await wire.ask({ mac: unanswered, options: pxe(7) })
  await wire.lease({ mac: noTftp, options: pxe(7) })
  await wire.lease({ mac: noHttp, options: ipxe(7) })
  await wire.lease({ mac: noLoader, options: pxe(27) })
  await wire.lease({ mac: installed })
  wire.take((await wire.lease({ mac: noIpxe, options: pxe(0) })).yiaddr)
  await wire.node.run('busybox', ['tftp', '-g', '-r', 'undionly.kpxe', '-l', '/dev/null', '192.0.2.1'])
  await server.waitFor(/Fetched undionly.kpxe/)
  skip(46_000)
  await until('five stalls', () => server.output.match(/Stalled/g)?.length >= 5)

  const said = Object.fromEntries(
    (await node.json('machines')).map(({ name, stage, stage_message }) => [
      name,
      `${stage} ${stage_message}`,
    ]),
  )
  matches(t, said, {
    [unanswered]: /^stalled .*offered an address but never requested it\. Usually .*another DHCP server/,
    [noTftp]: /^stalled .*never fetched its boot file\. Usually a firewall blocks TFTP/,
    [noHttp]: /^stalled .*never fetched its boot file\. Usually a firewall blocks the HTTP port/,
    [noIpxe]: /^stalled .*fetched the loader but iPXE never came back\. Usually Secure Boot/,
    [noLoader]: /^stalled .*no boot file/,
    [installed]: /^leased /,
  })
})

t.test('behind a proxy, explain and a stall say who gives the address', needs(LOADER), async (t) => {
  const { node, wire, skip, server } = await skippingBench(t, {}, 'proxy')
  await wire.ask({ mac: dell(1).mac, options: pxe(0) })
  await server.waitFor(/Answered as proxy/)
  matches(t, (await node.json('explain', dell(1).mac)).steps, [
    { gets: 'an address from another server and undionly.kpxe' },
    { gets: 'undionly.kpxe by TFTP' },
    { gets: `an address from another server and ${BASE}/` },
    { gets: 'the menu' },
  ])
  skip(46_000)
  t.ok(await server.waitFor(/by proxy but never fetched it/))
})

t.test('explain foretells the real replies, and holds no address', needs(LOADER), async (t) => {
  const { node, wire, admin } = await skippingBench(t, {
    'config/zygote.yml': `
boot: { chainload: always, snponly: false, unknown: ignore }
networks: [{ subnet: 198.51.100.0/24, probe: false }]
hosts:
  - { name: near, mac: "${dell(1).mac}", ip: 192.0.2.10 }
  - { name: far, mac: "${dell(2).mac}", ip: 198.51.100.10 }
rules: [{ match: { mac: "${dell(3).mac}" }, cell: install }]`,
  })
  wire.take('192.0.2.9')
  const { call } = exercise(t, admin)
  const gets = async (name, query = '') =>
    (await call(200, 'GET', `/machines/${name}/explain${query}`)).json.steps.map(({ gets }) => gets)
  const real = async (n, options) => {
    const { yiaddr, file } = await wire.lease({ mac: dell(n).mac, options })
    return `${yiaddr} and ${file}`
  }
  const [near, ruled] = [await gets('near', '?firmware=bios'), await gets(dell(3).mac, '?firmware=uefi-http')]
  t.strictSame(await gets('far'), [
    '198.51.100.10 and ipxe.efi',
    'ipxe.efi by TFTP',
    `198.51.100.10 and ${BASE}/`,
    'the menu',
  ])
  t.same(await gets(dell(4).mac), ['no answer'])
  t.same([await node.json('leases', '--all'), await node.json('machines')], [[], []])

  t.same(near, [await real(1, pxe(0)), 'undionly.kpxe by TFTP', await real(1, ipxe(0)), 'the menu'])
  t.same(ruled, [
    await real(3, pxe(16, 'HTTPClient')),
    'ipxe.efi by HTTP',
    await real(3, ipxe(7)),
    'install',
    'cells/install/boot',
  ])
  t.same([await gets('near'), await gets(dell(3).mac)], [near, ruled], 'its firmware is remembered')

  matches(t, (await call(200, 'GET', '/status')).json.pools, [
    { network: 'br0', size: 151, leased: 1, free: 150 },
    { network: '198.51.100.0/24' },
  ])
  t.equal((await call(200, 'GET', '/leases')).json.length, 2)
  t.match((await admin('/metrics')).text, phrase('zygote_pool_addresses{network="br0",state="leased"} 1'))
})

t.test('a switch is listed, explained, and stalls in its own terms', needs(), async (t) => {
  const { node, wire, skip, server } = await skippingBench(t, {
    'cells/leaf/config.njk': 'hostname {{ params.tag }}\n',
    'config/zygote.yml': 'hosts: [{ name: leaf-1, serial: FDO1, cell: leaf, args: { tag: one } }]',
  })
  const ack = await wire.lease({ mac: dell(1).mac, ...SENDS.nxos('FDO1') })
  await wire.lease({ mac: dell(2).mac, ...SENDS.junos('TA3717040002') })
  t.match((await node.zygote('machines')).stdout, /junos +Juniper qfx10002-36q +TA3717040002 +leased/)
  matches(t, await node.json('explain', 'leaf-1'), {
    steps: [
      { gets: `${ack.yiaddr} and ${ack.text(67).replace('\0', '')}`, why: /as leaf: set by host leaf-1\b/ },
      { gets: 'cells/leaf/config' },
    ],
    script: 'hostname one\n',
  })
  matches(t, await node.json('explain', 'TA3717040002'), {
    steps: [{ why: /gets nothing, because/ }],
    cell: null,
  })
  skip(301_000)
  t.ok(await server.waitFor(/"leaf-1".*never fetched its first file/))
  matches(t, await node.json('machines'), [
    { name: /TA3717040002\b/, stage: 'leased' },
    { name: 'leaf-1', stage: 'stalled' },
  ])
})

t.test(
  'syslog is advertised, and filed under the machine that sent it',
  needs('logger', 'busybox'),
  async (t) => {
    const { node, wire, server } = await skippingBench(t)
    const ack = await wire.lease({ mac: dell(1).mac })
    t.equal(ack.options[7].join('.'), '192.0.2.1')
    wire.take(ack.yiaddr)
    await wire.sendBytes(Buffer.alloc(1400, 0xff), { to: '192.0.2.1', port: 514 })
    for (const format of ['--rfc3164', '--rfc5424'])
      await wire.node.run('logger', [
        '--udp',
        '--server',
        '192.0.2.1',
        format,
        '--tag',
        'partman',
        '--priority',
        'user.err',
        `No disk (${format})`,
      ])
    await server.waitFor(/rfc5424/)
    t.match(
      (await node.zygote('history', dell(1).mac)).stdout,
      /syslog +partman: No disk \(--rfc3164\)\n.*syslog +partman: No disk \(--rfc5424\)\n/,
    )
    t.notMatch((await node.zygote('history', dell(1).mac, '--no-syslog')).stdout, 'partman')
  },
)

t.test('a syslog port that is taken is a warning, and is not advertised', needs(), async (t) => {
  const node = new Node(t).bridge('br0', '192.0.2.1/24')
  const wire = Wire.on(t, node)
  await node
    .start(process.execPath, [
      '-e',
      "require('dgram').createSocket('udp4').bind(514, () => console.log('bound'))",
    ])
    .waitFor(/bound/)
  const server = await node.serve(makeSite(t), ['--interface', 'br0', '--mode', 'full'])
  await server.waitFor(/"warn".*Cannot serve syslog on br0: UDP port 514 is already in use/)
  t.equal((await wire.lease({ mac: dell(1).mac })).options[7], undefined)
})

t.test('Wake-on-LAN reaches a machine that has no address', needs('tcpdump'), async (t) => {
  const { node } = await bench(t, {
    ...CELLS,
    'config/zygote.yml': 'hosts: [{ name: bench-1, mac: "52:54:00:ab:cd:ef" }]',
  })
  const capture = node
    .plug(new Node(t))
    .start('tcpdump', ['-lnex', '--immediate-mode', '-i', 'eth0', 'udp port 9'])
  await capture.waitFor(/listening on/)
  const { code, stdout, stderr } = await node.zygote('queue', 'add', 'bench-1', 'install', '--reboot')
  matches(
    t,
    [code, stdout, stderr],
    [
      0,
      phrase('Sent Wake-on-LAN to 52:54:00:ab:cd:ef on br0'),
      phrase('does not restart a machine that is on'),
    ],
  )
  await until('the magic packet', () =>
    capture.stdout.replace(/0x\w{4}:|\s/g, '').includes('ff'.repeat(6) + '525400abcdef'.repeat(16)),
  )
  t.match(capture.stdout, /> ff:ff:ff:ff:ff:ff/)
})
