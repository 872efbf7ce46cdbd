import t from 'tap'
import { ARM64_FIRMWARE, bench, FIRMWARE, needs } from '../support/lab.js'
import { matches, phrase } from '../support/match.js'
import { makeSite } from '../support/site.js'
import { addArm64Loaders } from '../support/worker.js'

const lab = needs(...FIRMWARE)
t.jobs = 2

const SITE = {
  'config/cells.yml': `
index:
  timeout: 0
  cells:
    linux:
      delegate: show
      args: { word: cell }
      menu:
        class: os
        label: "Installers # one || two"
        submenu:
          first: { label: First entry, args: { word: first } }
          second: { label: Second entry, args: { word: second } }
    broken: { menu: { label: Broken } }
`,
  'cells/show/boot.njk':
    '#!ipxe\necho SHOWN {{ params.word }} {{ params.sku }} ${platform}\necho SERIAL [{{ params.serial }}]\nprompt\n',
  'cells/broken/boot.njk': '#!ipxe\nkernel {{ asset_url("absent") }}\nboot\n',
}

const PATHS = [
  ['BIOS with its iPXE ROM', 'bios', 'auto', undefined],
  ['BIOS through undionly.kpxe', 'bios', 'always', 'undionly.kpxe by TFTP'],
  ['UEFI PXE through snponly.efi', 'uefi', 'always', 'snponly.efi by TFTP'],
  ['UEFI HTTP boot', 'uefi-http', 'auto', 'snponly.efi by HTTP'],
]

for (const [name, firmware, chainload, loader] of PATHS) {
  t.test(`${name} boots straight into a queued cell`, { ...lab }, async (t) => {
    // No --mode, and a bridge that has no carrier until the machine is on.
    const { node, server } = await bench(
      t,
      { ...SITE, 'config/zygote.yml': `boot: { chainload: ${chainload} }` },
      { args: [] },
    )
    t.equal((await node.zygote('queue', 'add', 'DEL-RD7x1', 'show', 'word=queued')).code, 0)
    const machine = node.qemu(firmware, { serial: 'R&D 7+x#1' })
    await machine.sees(/SERIAL \[.*\]/)
    t.match(machine.output, phrase(`SHOWN queued DEL-RD7x1 ${firmware === 'bios' ? 'pcbios' : 'efi'}`))
    t.match(machine.output, phrase('SERIAL [R&D 7+x#1]'), 'the serial arrives intact')
    t.notMatch(machine.output, 'Boot menu')
    t.same(
      server.output.match(/(?<=Fetched )\S+ by \w+/g) ?? [],
      loader ? [loader] : [],
      'the loader is fetched once, or not at all',
    )
    t.same(await node.json('queue', 'list'), [])
    matches(t, await node.json('leases'), [{ mac: '52:54:00:12:34:56', state: 'bound', name: 'DEL-RD7x1' }])
  })
}

t.test(
  'arm64 UEFI boots into a queued cell, with the loader that `loaders install` gets',
  needs('qemu-system-aarch64', ARM64_FIRMWARE, 'gpgv'),
  async (t) => {
    const dir = makeSite(t, SITE)
    addArm64Loaders(dir)
    const { node, server } = await bench(t, dir)
    await node.zygote('queue', 'add', 'ARM1', 'show', 'word=queued')
    const machine = node.qemu('uefi-arm64', { serial: 'ARM1' })
    await machine.sees(/SERIAL \[.*\]/)
    t.match(machine.output, phrase('SHOWN queued DEL-ARM1 efi'))
    t.match(server.output, phrase('Fetched arm64/ipxe.efi by TFTP'))
    matches(t, await node.json('machines'), [{ arch: 'arm64' }])
  },
)

t.test('with an empty queue the menu shows, and a submenu works by keyboard', { ...lab }, async (t) => {
  const { node } = await bench(t, SITE)
  const machine = node.qemu('bios')
  await machine.sees(/Boot from the local disk/)
  t.match(machine.output, /Boot menu for DEL-AB12 at 192\.0\.2\.100\b/)
  t.match(machine.output, phrase('Installers # one || two'), "a label's text is not syntax")
  machine.type('l')
  await machine.sees(/Second entry[^]*Back/)
  machine.type('\x1b[B\r')
  t.equal((await machine.sees(/SHOWN (\w+) /))[1], 'second')
})

t.test('a download that fails on the machine holds its queue', { ...lab }, async (t) => {
  const { node } = await bench(t, SITE)
  for (const cell of ['broken', 'show']) await node.zygote('queue', 'add', 'ab12', cell)
  await node.qemu('bios').sees(/Zygote: iPXE could not boot it/)
  matches(t, await node.json('queue', 'list'), [
    { cell: 'broken', state: 'failed', message: /error 2d0c613b/ },
    { cell: 'show', state: 'queued' },
  ])
})

t.test("an identifier's error reaches the console, and costs no entry", { ...lab }, async (t) => {
  const { node, server } = await bench(t, {
    ...SITE,
    'config/identifier.js': 'export default () => {\n  throw new Error("inventory is down")\n}',
  })
  await node.zygote('queue', 'add', 'ab12', 'show')
  await node.qemu('bios').sees(/Zygote: config\/identifier.js:2: inventory is down/)
  await server.waitFor(/inventory is down/)
  matches(t, await node.json('queue', 'list'), [{ cell: 'show', state: 'queued', tries: 0 }])
})
