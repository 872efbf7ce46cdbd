import t from 'tap'
import { computeSku } from '../../../dist/machines/sku.js'
import { lintIpxe } from '../../../dist/render/ipxe-lint.js'
import { DELL, optsOf, SITE } from '../../support/gem-site.js'
import { matches, phrase } from '../../support/match.js'
import { BIN, http, makeSite, selectedIn, serve, start, urlOf, zygote } from '../../support/site.js'

t.setTimeout(120_000)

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
  matches(t, params, {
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
    t.match(text, phrase(`\n:${label}\n`))
  t.match(
    text,
    /Operating systems\n.*submenu-linux[^]*Tools and utilities\n.*burnin[^]*Firmware\n.*bios.*\n.*submenu-cx/,
  )
  t.notMatch(text, /^item .*(hidden|folder)/m)
  t.match(text, /^item --key x exit \[x\] /m)
  t.notMatch(text, /^item --key (\w) \S+ (?!\[\1\] )/m, 'every hotkey is shown')
  t.match(text, phrase('bios [i] -BIOS $ {x} ${}; reboot\n'), 'a label stays text')
  for (const menu of text.split(/^menu /m)) {
    const keys = menu.match(/--key \S+/g) ?? []
    t.equal(new Set(keys).size, keys.length, 'hot keys do not clash')
  }
  t.match(urlOf(text, 'linux-debian'), phrase(`${site.url}/cell/live/auto?entry=debian&delegated=linux&`))
  t.match(urlOf(text, 'bios'), phrase('/cell/bios/flash?'))
  t.match(urlOf(text, 'cx-one'), phrase('/cell/cx/other?entry=one&'))
  t.match(
    text,
    /:exit\niseq \$\{platform\} efi && goto (\S+) \|\|\nsanboot --no-describe --drive 0x80 \|\|\nchain \S+ \S+\/none \|\|\nexit\n:\1\nchain \S+ \S+\/local\/\S+ \|\|\nexit 1\n/,
  )
  matches(t, optsOf(await site.get(urlOf(text, 'linux-debian'))), {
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
  t.match(script, phrase('There is no cell "burnin shell"'))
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
  matches(t, optsOf(await site.post('/cell/burnin/boot?a=1', { form: 'hours=8' })).params, {
    a: '1',
    hours: '8',
  })
  t.strictSame(
    optsOf(await site.post('/cell/burnin/boot', { json: { hours: [1, { x: null }] } })).params.hours,
    [1, { x: null }],
  )
  matches(t, await site.get('/cell/burnin/bot'), { status: 404, text: /Did you mean "boot"/ })
  t.equal((await site.get('/cell/absent/boot')).status, 404)
  matches(
    t,
    await site.post('/cell/burnin/boot', { body: '{"a":', headers: { 'content-type': 'application/json' } }),
    { status: 400, text: /not valid JSON/ },
  )
})

t.test('DEBUG logs whole requests and responses, and BOOT_SERVER is the host in URLs', async (t) => {
  const server = start(t, process.execPath, [BIN, 'serve', '--dir', makeSite(t, SITE), '--port', '0'], {
    env: { DEBUG: '1', BOOT_SERVER: 'boot.example' },
  })
  const [url, port] = await server.waitFor(/http:\/\/127.0.0.1:(\d+)/)
  t.match((await http(url, '/')).text, phrase(`http://boot.example:${port}/chain?`))
  await http(url, '/cell/burnin/boot', {
    method: 'POST',
    form: 'marker=asked',
    headers: { 'x-marker': 'header' },
  })
  const line = JSON.parse((await server.waitFor(/.*POST \/cell.*\n/))[0])
  matches(t, line, {
    request: { headers: { 'x-marker': 'header' }, body: 'marker=asked' },
    response: { body: /"hours":4\b/, headers: { 'content-type': /text/ } },
  })
})

t.test('a private cell goes only to its own machine, and no request overrides its args', async (t) => {
  const site = await serve(t, {
    'config/cells.yml':
      'index:\n  cells:\n    vault: { private: true, args: { disk: sda, key: SECRET }, menu: {} }\n    other: { private: true, delegate: open, args: { key: SECRET } }\n    open: { args: { key: none } }',
    'config/zygote.yml': 'hosts: [{ serial: HOST, cell: vault, args: { disk: sdh } }]',
    'cells/vault/boot.njk': '{{ params.key }} {{ params.disk }} {{ params.extra | default("") }}',
    'cells/open/boot.njk': '{{ params.key }}',
  })
  await site.post('/queue/OWNER/vault')
  const { cellUrl } = await site.boot({ serial: 'OWNER', disk: 'sdx' })
  t.equal((await site.post(`${cellUrl}&disk=sdy&extra=1`, { json: { key: 'mine' } })).text, 'SECRET sda 1')
  t.equal((await site.boot({ serial: 'HOST', disk: 'sdx' })).cell.text, 'SECRET sdh ')

  const { script, cell } = await site.boot({ serial: 'STRANGER', selected_cell: 'vault' })
  t.equal(cell.status, 403)
  const paths = [
    urlOf(script, 'vault'),
    urlOf(script, 'other'),
    '/cell/vault/boot',
    '/cell/vault/boot?sku=UKN-HOST',
    '/cell/vault/boot?delegated=open',
    '/cell/open/boot?delegated=vault',
    cellUrl.replace('vault/boot?', 'open/boot?delegated=other&'),
  ]
  for (const path of paths)
    for (const method of ['GET', 'HEAD'])
      t.equal((await site.get(path, { method })).status, 403, `${method} ${path}`)
  t.equal((await site.get('/cell/open/boot')).text, 'none')
  t.equal(
    (await zygote(t, ['render', 'vault', '--dir', site.dir])).stdout,
    'SECRET sda ',
    'an administrator can preview it',
  )
})
