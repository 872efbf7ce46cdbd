// The steps of a boot through GRUB, with simulated clients. test/lab/secure-boot.test.js has the real one.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import t from 'tap'
import { parseIpv4 } from '../../dist/net/ipv4.js'
import { decode } from '../../dist/tftp/codec.js'
import { TftpFiles } from '../../dist/tftp/files.js'
import { dhcpServer, efiProgram, LOADERS, mac } from '../support/decisions.js'
import { noise } from '../support/images.js'
import { ISO_TOOLS, kernel, LIVE, makeIso, settle, shape } from '../support/isos.js'
import { matches, phrase } from '../support/match.js'
import { ipxe, pxe } from '../support/packets.js'

const A = mac(1)
const SHIM = 'grub-sb/shimx64.efi'
const KERNEL = efiProgram(0x8664)
KERNEL.write('ARMd', 0x38)
const FILES = {
  ...LOADERS,
  [`assets/${SHIM}`]: efiProgram(0x8664),
  'assets/grub-sb/grubx64.efi': efiProgram(0x8664),
  'assets/grub/grub.cfg': 'own',
  'assets/k': KERNEL,
  'cells/linux/boot.njk':
    '#!ipxe\nkernel {{ asset_url("k") }} n={{ params.n }}\ninitrd {{ cell_url("linux/extra") }}\nboot\n',
  'cells/linux/extra.njk': 'extra {{ params.n }}',
  'cells/far/boot.njk': '#!ipxe\nchain http://example.test/x\n',
}

async function bench(t, more = '', files = FILES) {
  const server = await dhcpServer(t, { files, more })
  const tftp = new TftpFiles(server.core)
  let ip
  /** A try of the firmware, to the end of the loader's download. */
  async function power(options = pxe(7)) {
    const { file, yiaddr } = await server.lease({ mac: A, options })
    ip = parseIpv4(yiaddr)
    const transfer = { type: 'transfer', file, by: 'TFTP', loader: true, bytes: 1, ms: 1 }
    server.core.eventLog.record(await server.core.machines.at(ip), transfer)
    return file
  }
  async function content(name) {
    const asked = decode(Buffer.from(`\0\x01${name}\0octet\0`, 'latin1')).name
    return (await tftp.find(asked, ip, 'http://192.0.2.1:7000')).content
  }
  async function get(name) {
    const { bytes, path } = await content(name)
    return bytes?.toString() ?? path
  }
  const chain = (serial, { nonce = 'n', lockdown = 'y', end = '\t' } = {}) =>
    get(
      `/grub/zygote/chain/${[nonce, 'x86_64', lockdown, A, '', serial, '', '\xff\xff', 'Dell Inc.', '', ''].join('\t')}${end}`,
    )
  const follow = (script, command = 'configfile') =>
    get(new RegExp(`${command} "\\$zygote"'(.*?)'`).exec(script)[1])
  return { ...server, power, content, get, chain, follow, jobs: () => server.core.store.jobs('open') }
}

t.test('a loader that never starts is followed by a signed one, for good', async (t) => {
  const { power, get, chain, ask, core } = await bench(t)
  t.equal(await power(), 'ipxe.efi')
  t.match(await get('/grub/grub.cfg'), /assets\/grub\/grub.cfg$/, "a site's own GRUB gets the site's file")
  t.strictSame([await power(), await power()], [SHIM, SHIM])
  t.match(await get('/grub/grub.cfg'), /^smbios --type 1/m)
  await chain('AB12')
  t.equal(await power(), SHIM)
  t.match((await ask({ mac: A, options: pxe(16, 'HTTPClient') })).reason, /whose GRUB has no HTTP/)

  t.match(await chain('AB12', { lockdown: '' }), /^echo .*\nreboot\n$/, 'until Secure Boot is off')
  t.equal((await core.store.machinesNamed([A]))[0].secureBoot, undefined)
})

t.test("a disk's loader that will not start is told from an empty disk", async (t) => {
  const { power, chain, follow, get, core } = await bench(t, 'boot: { secure_boot: grub }')
  await power()
  const local = await get(/\/grub\/zygote\/local\/[^']*/.exec(await chain('AB12'))[0])
  const [refused, empty] = local.split('if [ -n "$tried" ]; then\n')[1].split('else\n')
  t.match(await follow(refused, 'source'), /would not start.*needs a signed shim/)
  const [machine] = await core.store.machinesNamed([A])
  t.match(JSON.stringify(await core.store.events(machine.id)), /needs a signed shim/)
  t.match(await follow(empty, 'source'), /nothing to boot on its disks/)
})

t.test('what does not lead to the signed chain', async (t) => {
  const started = await bench(t)
  await started.power()
  started.core.eventLog.record(
    (await started.core.store.machinesNamed([A]))[0],
    (await started.ask({ mac: A, options: ipxe(7) })).event.data,
  )
  t.equal(await started.power(), 'ipxe.efi', 'an iPXE that came back')
  for (const [why, more, files, options, file = 'ipxe.efi'] of [
    ['secure_boot: false', 'boot: { secure_boot: false }'],
    ["a rule's own loader", 'rules: [{ match: { arch: amd64 }, loader: ipxe.efi }]'],
    ['a shim with no GRUB', '', { ...LOADERS, [`assets/${SHIM}`]: efiProgram(0x8664) }],
    ['BIOS', '', FILES, pxe(0), 'undionly.kpxe'],
  ]) {
    const { power } = await bench(t, more, files)
    t.strictSame([await power(options), await power(options)], [file, file], why)
  }
  const { power } = await bench(t, '', { ...FILES, 'assets/x86_64-sb/ipxe-shim.efi': efiProgram(0x8664) })
  t.strictSame(
    [await power(), await power()],
    ['ipxe.efi', 'x86_64-sb/ipxe-shim.efi'],
    "iPXE's own chain comes first",
  )
})

t.test('where snponly.efi fails, ipxe.efi is next', async (t) => {
  const snponly = { 'assets/snponly.efi': efiProgram(0x8664) }
  const tries = async (count, more, files, options) => {
    const { power } = await bench(t, more, { ...files, ...snponly })
    const given = []
    while (given.length < count) given.push(await power(options))
    return given
  }
  t.strictSame(await tries(3, '', LOADERS), ['snponly.efi', 'ipxe.efi', 'snponly.efi'], 'and they take turns')
  t.strictSame(await tries(2, 'boot: { snponly: true }', LOADERS), ['snponly.efi', 'snponly.efi'])
  t.strictSame(
    await tries(5, '', FILES),
    ['snponly.efi', SHIM, SHIM, 'ipxe.efi', SHIM],
    'also when GRUB never starts',
  )

  const { power, chain } = await bench(t, '', { ...FILES, ...snponly })
  t.strictSame([await power(), await power()], ['snponly.efi', SHIM])
  t.match(
    await chain('AB12', { lockdown: '' }),
    /^echo .*\nreboot\n$/,
    'GRUB restarts the machine, because ipxe.efi hangs when GRUB starts it',
  )
  t.equal(await power(), 'ipxe.efi', 'and that is remembered')
})

t.test('a build that the site has fixed is not marked as failed', async (t) => {
  const files = { ...LOADERS, 'assets/snponly.efi': efiProgram(0x8664) }
  for (const more of ['boot: { snponly: true }', 'boot: { snponly: true, secure_boot: false }']) {
    const { power, core } = await bench(t, more, files)
    t.strictSame([await power(), await power()], ['snponly.efi', 'snponly.efi'])
    t.equal((await core.store.machinesNamed([A]))[0].snponlyFailed, undefined, more)
  }
})

t.test('HTTP boot, which cannot use GRUB, is still given iPXE after a failure', async (t) => {
  const options = pxe(16, 'HTTPClient')
  const { power, ask } = await bench(t)
  await power(options)
  t.match(await power(options), /\/ipxe\.efi$/)
  t.match((await ask({ mac: A, options })).reason, /whose GRUB has no HTTP/)
  const fixed = await bench(t, 'boot: { secure_boot: grub }')
  const { file, reason } = await fixed.ask({ mac: A, options })
  t.notOk(file, 'but not if the site says that Secure Boot is on')
  t.match(reason, /whose GRUB has no HTTP/)
})

t.test("a site's own ipxe.efi comes before an installed snponly.efi", async (t) => {
  const { power } = await bench(t, '', { ...LOADERS, 'state/loaders/snponly.efi': efiProgram(0x8664) })
  t.equal(await power(), 'ipxe.efi')
})

t.test('the queue is taken by the same rules as through iPXE', async (t) => {
  const { power, chain, follow, core, jobs } = await bench(t, 'boot: { secure_boot: grub }')
  t.equal(await power(), SHIM)
  await core.queues.add(
    [['linux', { n: 1 }], ['far'], ['linux', { n: 2 }]].map(([cell, params = {}]) => ({
      machine: 'A/B',
      cell,
      params,
    })),
  )
  t.notMatch(await chain('OTHER'), /^configfile.*\nset default/m, 'not by another serial')
  t.match(await chain('A\x01B', { end: '' }), /does not hold this machine.*whole identity/)
  t.equal((await jobs()).length, 3)

  const menu = await chain('A\x01B', { nonce: 'one' })
  t.equal(await chain('A\x01B', { nonce: 'one' }), menu, 'a repeated request takes no more')
  const script = await follow(menu)
  t.match(script, /^if linux "\$zygote"'\/k' 'n=1'; then if initrd /m)
  t.equal(await follow(script, 'initrd'), 'extra 1')

  t.match(
    await follow(await chain('A\x01B', { nonce: 'two' })),
    /^echo 'Zygote: far cannot boot through GRUB/,
  )
  matches(t, await jobs(), [
    {
      state: 'failed',
      message: /its script fetches from example.test, and GRUB can fetch only from Zygote\./,
    },
    { state: 'queued' },
  ])
  t.match(await chain('A\x01B', { nonce: 'three' }), /^menuentry -- '! The queue is held because job 2/m)
})

t.test('a kernel and initrd are sent from inside an ISO', ISO_TOOLS, async (t) => {
  const initrd = noise(300_000)
  const isoOf = (files, options) => readFileSync(makeIso(t, files, { options }))
  const iso = isoOf({ ...LIVE, 'live/initrd.img-6.1': initrd })
  const files = {
    ...FILES,
    'media/My Live.ISO': iso,
    'assets/x.iso': iso,
    'cells/inner/boot.njk': '#!ipxe\nchain {{ asset_url("x.iso/live/vmlinuz-6.1") }}\n',
    'media/esxi.iso': isoOf(shape('efi/boot/bootx64.efi b.b00 boot.cfg')),
    'media/pve.iso': isoOf(shape('boot/linux26 boot/initrd.img')),
    'media/debian.iso': isoOf(shape('install.amd/vmlinuz', { 'dists/trixie/Release': 'Codename: trixie' })),
    'assets/netboot/debian/linux': kernel(),
    'assets/netboot/debian/initrd.gz': '',
  }
  const { power, chain, follow, content, core, jobs } = await bench(t, 'boot: { secure_boot: grub }', files)
  await power()
  async function boot(cell) {
    await core.queues.add([{ machine: `SN-${cell}`, cell, params: {} }])
    return follow(await chain(`SN-${cell}`, { nonce: cell }))
  }
  const fileOf = (command, script) => new RegExp(`if ${command} "\\$zygote"'(.*?)'`).exec(script)[1]
  const bytesOf = async (name) => buffer((await content(name)).chunks())

  t.strictSame(await bytesOf(fileOf('linux', await boot('inner'))), kernel())
  t.match(await boot('debian'), /linux "\$zygote"'\/netboot\/debian\/linux' .*directory=\/media\/debian'/)
  const live = await boot('My-Live')
  t.match(live, phrase("'fetch=http://192.0.2.1:7000/media/My-Live/live/filesystem.squashfs'"))
  t.strictSame(await bytesOf(fileOf('linux', live)), kernel())
  t.strictSame(await bytesOf(fileOf('initrd', live)), initrd)
  await t.rejects(content('/media/My-Live/none'), { refusal: 'missing' })

  const running = (await content(fileOf('initrd', live))).chunks()
  await running.next()
  settle(join(core.site().paths.dir, 'media/My Live.ISO'), 1_700_000_001)
  const replaced = { message: /My Live.ISO was replaced while this machine was reading it/ }
  await t.rejects(running.next(), replaced, 'no byte of another version is sent')
  await t.rejects(content(fileOf('linux', live)), replaced, 'nor another file in the same boot')

  for (const [cell, message] of Object.entries({
    esxi: /through iPXE/,
    pve: /adds proxmox.iso to the initrd/,
  })) {
    await boot(cell)
    matches(t, (await jobs()).at(-1), { cell, state: 'failed', message })
  }
})
