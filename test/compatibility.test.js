// What users of the Ruby gem rely on.
import t from 'tap'
import { computeSku } from '../dist/machines/sku.js'
import { lintIpxe } from '../dist/render/ipxe-lint.js'
import { BIN, http, makeSite, selectedIn, serve, start, urlOf } from './support/site.js'

t.setTimeout(120_000)
const SITE = {
  'config/cells.yml': `
index:
  timeout: 30
  cells:
    linux:
      delegate: live
      flavour: own key
      args: { console: ttyS0, suite: none }
      menu:
        class: os
        label: Linux installers
        submenu:
          debian: { label: "Debian, unattended", action: auto, args: { suite: stable } }
          dragon: { label: Old spelling, params: { suite: old } }
    burnin:
      menu: { class: util, label: Burn-in }
      args: { hours: 4 }
    bios: { action: flash, menu: { class: Firmware, label: "-BIOS \${x} ; reboot" } }
    cx: { menu: { class: Firmware, action: other, submenu: { one: } } }
    hidden:
`,
  'cells/live/auto.njk': '{{ opts | dump }}',
  'cells/live/boot.njk': '{{ opts | dump }}',
  'cells/burnin/boot.njk': '{{ opts | dump }}',
  'cells/folder/boot.njk': '#!ipxe\n',
}
const DELL = {
  mac: '52:54:00:12:34:56',
  manufacturer: 'Dell Inc.',
  serial: 'SYS1',
  'board-serial': '.CN123.',
}
const optsOf = ({ text }) => JSON.parse(text)

t.test('SKUs', async (t) => {
  const mac = '52:54:00:ab:cd:ef'
  t.equal(computeSku({ manufacturer: 'Dell Inc.', serial: 'X', board_serial: '.CN123.' }, mac), 'DEL-CN123')
  t.equal(computeSku({ manufacturer: 'Supermicro', serial: '1234567', board_serial: '' }, mac), 'SPM-1234567')
  t.equal(computeSku({ manufacturer: 'HP', serial: 'a-b^c:d/e_f g' }, mac), 'UKN-a-b^c:defg')
  for (const placeholder of [
    'To be filled by O.E.M.',
    'Default string',
    '0123456789',
    '0000000',
    'Not Specified',
    'System Serial Number',
    'N/A',
    ' . ',
  ]) {
    t.equal(
      computeSku({ manufacturer: 'Supermicro', serial: placeholder, board_serial: placeholder }, mac),
      'SPM-525400ABCDEF',
      placeholder,
    )
    t.equal(computeSku({ serial: 'S1', board_serial: placeholder }, mac), 'UKN-S1')
  }
})

t.test('/ sends the identity to /chain, exactly', async (t) => {
  const site = await serve(t, SITE)
  const { text } = await site.get('/')
  t.same(lintIpxe(text), [])
  const settings = {
    serial: 'R&D 7+x#1',
    manufacturer: 'Supermicro',
    'smbios/2.5.0': 'X11 %',
    'netX/mac': DELL.mac,
  }
  const url = /http\S+/
    .exec(text)[0]
    .replace(/\$\{([^:}]+)(:hexraw)?\}/g, (_, name, hex) =>
      Buffer.from(settings[name] ?? '').toString(hex ? 'hex' : 'utf8'),
    )
  const { params } = optsOf(await site.get(urlOf((await site.get(url)).text, 'burnin')))
  t.match(params, {
    serial: 'R&D 7+x#1',
    'board-product': 'X11 %',
    sku: 'SPM-RD7x1',
    ip: '127.0.0.1',
    mac: DELL.mac,
    hours: 4,
  })
})

t.test('the menu', async (t) => {
  const site = await serve(t, SITE)
  const { text } = await site.chain(DELL)
  t.same([lintIpxe(text), selectedIn(text)], [[], undefined])
  t.match(
    text,
    /^#!ipxe\nset menu-timeout 30000\n[^]*menu Boot menu for DEL-CN123 at 127.0.0.1\n[^]*--default exit/,
  )
  for (const label of [
    'burnin',
    'linux-debian',
    'submenu-linux',
    'submenu-cx',
    'hidden',
    'folder',
    'shell',
    'config',
    'reboot',
    'exit',
  ])
    t.match(text, `\n:${label}\n`)
  t.match(
    text,
    /Operating systems\n.*submenu-linux[^]*Tools and utilities\n.*burnin[^]*Firmware\n.*bios.*\n.*submenu-cx/,
  )
  t.notMatch(text, /^item .*(hidden|folder)/m)
  t.match(text, 'bios -BIOS $ {x} ${}; reboot\n', 'a label stays text')
  for (const menu of text.split(/^menu /m)) {
    const keys = menu.match(/--key \S+/g) ?? []
    t.equal(new Set(keys).size, keys.length, 'hot keys do not clash')
  }
  t.match(urlOf(text, 'linux-debian'), `${site.url}/cell/live/auto?entry=debian&delegated=linux&`)
  t.match(urlOf(text, 'bios'), '/cell/bios/flash?')
  t.match(urlOf(text, 'cx-one'), '/cell/cx/other?entry=one&')
  t.match(
    text,
    /:exit\niseq \$\{platform\} efi && goto (\S+) \|\|\nsanboot --no-describe --drive 0x80 \|\|\nexit\n:\1\nexit 1\n/,
  )
  t.match(optsOf(await site.get(urlOf(text, 'linux-debian'))), {
    flavour: 'own key',
    params: { suite: 'stable', console: 'ttyS0', entry: 'debian', delegated: 'linux' },
  })
  t.equal(optsOf(await site.get(urlOf(text, 'linux-dragon'))).params.suite, 'old')
})

t.test('local boot can be overridden, and is what unknown machines get if so set', async (t) => {
  const site = await serve(t, {
    'config/zygote.yml':
      'boot: { unknown: local, local: { bios: exit 0, efi: sanboot --drive 0 } }\nhosts: [{ serial: KNOWN }]',
  })
  const { script, selected } = await site.boot(DELL)
  t.equal(selected, 'exit')
  t.match(script, /\nexit 0 \|\|\n[^]*\nsanboot --drive 0\n/)
  t.equal((await site.boot({ serial: 'known' })).selected, undefined)
})

t.test('selected_cell in the query', async (t) => {
  const site = await serve(t, SITE)
  t.equal((await site.boot({ ...DELL, selected_cell: 'linux-debian' })).selected, 'linux-debian')
  const { script, selected } = await site.boot({ ...DELL, selected_cell: 'burnin\nshell' })
  t.equal(selected, undefined)
  t.match(script, 'There is no cell "burnin shell"')
})

t.test('/cell merges query, form and JSON', async (t) => {
  const site = await serve(t, SITE)
  t.same(optsOf(await site.get('/cell/burnin/boot?a[]=1&a[]=2&b[c]=3&boot=live')).params, {
    ip: '127.0.0.1',
    hours: 4,
    a: ['1', '2'],
    b: { c: '3' },
    boot: 'live',
  })
  t.match(optsOf(await site.post('/cell/burnin/boot?a=1', { form: 'hours=8' })).params, {
    a: '1',
    hours: '8',
  })
  t.strictSame(
    optsOf(await site.post('/cell/burnin/boot', { json: { hours: [1, { x: null }] } })).params.hours,
    [1, { x: null }],
  )
  t.match(await site.get('/cell/burnin/bot'), { status: 404, text: /Did you mean "boot"/ })
  t.equal((await site.get('/cell/absent/boot')).status, 404)
  t.match(
    await site.post('/cell/burnin/boot', { body: '{"a":', headers: { 'content-type': 'application/json' } }),
    { status: 400, text: /not valid JSON/ },
  )
})

t.test('the queue routes', async (t) => {
  const site = await serve(t, SITE)
  const nested = { hours: 8, disks: [{ id: 1, wipe: true }] }
  t.strictSame((await site.get('/queue/DEL-CN123')).json, [])
  t.strictSame((await site.post('/queue/DEL-CN123/burnin', { json: nested })).json, [
    { ...nested, selected_cell: 'burnin' },
  ])
  const both = [
    { ...nested, selected_cell: 'burnin' },
    { a: '1', b: '2', selected_cell: 'linux-debian' },
  ]
  t.strictSame((await site.post('/queue/DEL-CN123/linux-debian?a=1', { form: 'b=2' })).json, both)
  t.strictSame((await site.get('/queue')).json, { 'DEL-CN123': both })

  const first = await site.boot(DELL)
  t.equal(first.selected, 'burnin')
  t.strictSame(optsOf(first.cell).params.disks, nested.disks, 'types and nesting reach the template')
  t.strictSame((await site.get('/queue/DEL-CN123')).json, both.slice(1))
  t.strictSame((await site.get('/queue?sku=DEL-CN123', { method: 'DELETE' })).json, [])
  for (const symbol of ['hidden', 'folder', 'submenu-linux', 'shell', 'exit'])
    t.equal((await site.post(`/queue/X1/${symbol}`)).status, 200, symbol)
  t.strictSame((await site.get('/queue/X1', { method: 'DELETE' })).json, [])
  t.strictSame((await site.get('/queue')).json, {})
  t.equal(
    (await site.get('/queue', { method: 'DELETE' })).status,
    400,
    'nothing empties every queue by accident',
  )
  t.match(await site.post('/queue/X1/burnim'), { status: 404, json: { error: /Did you mean "burnin"/ } })
  t.match((await site.post('/queue/X1/linux')).json.error, '"linux-debian"')
})

t.test('/queue/bulk is all or nothing', async (t) => {
  const site = await serve(t, SITE)
  const good = {
    A1: { selected_cell: 'burnin', hours: 1 },
    B2: [{ selected_cell: 'burnin' }, { selected_cell: 'exit' }],
  }
  t.match(await site.post('/queue/bulk', { json: { ...good, C3: { selected_cell: 'nope' } } }), {
    status: 404,
    json: { error: /Entry 1 of C3/ },
  })
  t.equal((await site.post('/queue/bulk', { json: { ...good, C3: [{}] } })).status, 400)
  t.same((await site.get('/queue')).json, {})
  t.equal((await site.post('/queue/bulk', { json: good })).status, 200)
  t.strictSame((await site.get('/queue')).json, { ...good, A1: [good.A1] })
})

t.test("curl's own ways of posting work", async (t) => {
  const site = await serve(t, SITE)
  const curl = async (...args) =>
    JSON.parse(
      (await start(t, 'curl', ['-s', '--noproxy', '*', ...args, `${site.url}/queue/X1/burnin`]).done).stdout,
    ).at(-1)
  t.same(await curl('-X', 'POST'), { selected_cell: 'burnin' })
  t.strictSame(await curl('-d', '{"hours": 2}'), { hours: 2, selected_cell: 'burnin' })
  t.strictSame(await curl('-F', 'hours=3'), { hours: '3', selected_cell: 'burnin' })
})

t.test('DEBUG logs whole requests and responses, and BOOT_SERVER is the host in URLs', async (t) => {
  const server = start(t, process.execPath, [BIN, 'serve', '--dir', makeSite(t, SITE), '--port', '0'], {
    env: { DEBUG: '1', BOOT_SERVER: 'boot.example' },
  })
  const [url, port] = await server.waitFor(/http:\/\/127.0.0.1:(\d+)/)
  t.match((await http(url, '/')).text, `http://boot.example:${port}/chain?`)
  await http(url, '/cell/burnin/boot', {
    method: 'POST',
    form: 'marker=asked',
    headers: { 'x-marker': 'header' },
  })
  const line = JSON.parse((await server.waitFor(/.*POST \/cell.*\n/))[0])
  t.match(line, {
    request: { headers: { 'x-marker': 'header' }, body: 'marker=asked' },
    response: { body: /"hours":4/, headers: { 'content-type': /text/ } },
  })
})
