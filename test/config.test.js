import t from 'tap'
import { loadSite } from '../dist/site/site.js'
import { checkSite } from '../dist/index.js'
import { parseMac } from '../dist/net/mac.js'
import { makeSite, zygote } from './support/site.js'

t.setTimeout(120_000)
const mistakes = async (t, files) =>
  (await checkSite({ dir: makeSite(t, files) })).problems.map(
    ({ file, line, message }) => `${file}:${line}: ${message}`,
  )

function matchAll(t, found, patterns) {
  for (const pattern of patterns)
    t.ok(
      found.some((line) => pattern.test(line)),
      String(pattern),
      { found },
    )
  t.equal(found.length, patterns.length, 'and nothing else', { found })
}

t.test('an empty site, and empty files, are fine', async (t) => {
  t.same(await mistakes(t, {}), [])
  t.same(
    await mistakes(t, {
      'config/zygote.yml': '# nothing\n',
      'config/cells.yml': '',
      'config/hosts.csv': '\n',
    }),
    [],
  )
  t.same(
    await mistakes(t, {
      'config/zygote.yml': '---\nhosts:\nboot:\n',
      'config/cells.yml': 'index:\n  cells:\n',
    }),
    [],
  )
})

t.test('check reports every mistake in zygote.yml and hosts.csv, with its line', async (t) => {
  const settings = `htpp: { port: 1 }
networks:
  - interface: eth1
    mode: fulll
    rnage: 192.0.2.1-192.0.2.9
    options:
      ntp-sever: 192.0.2.1
      3: gateway
      53: 1
      224: 5
  - { subnet: 198.51.100.0/24, range: 192.0.2.1-192.0.2.9 }
  - { lease: 1h }
hosts:
  - { name: a, mac: "52:54:00:00:00:01", ip: 192.0.2.10, celll: x }
  - { name: b, mac: 5254.0000.0001 }
  - { name: c, serial: S, ip: 192.0.2.10, cell: rebot }
rules:
  - { match: { vendor: x } }
upstreams:
  u: { public: true }
`
  matchAll(
    t,
    await mistakes(t, {
      'config/zygote.yml': settings,
      'config/hosts.csv': 'name,mac,serial\nd,,s\ne,zz,T\n',
    }),
    [
      /zygote.yml:1: Unknown key "htpp". Did you mean "http"/,
      /zygote.yml:4: networks.mode must be auto, full, proxy or off, not "fulll"/,
      /zygote.yml:5: Unknown key "rnage" in networks. Did you mean "range"/,
      /zygote.yml:7: .*ntp-sever is not a DHCP option.*Did you mean "ntp-server"/,
      /zygote.yml:8: .*IPv4 addresses, not "gateway"/,
      /zygote.yml:9: .*set by Zygote/,
      /zygote.yml:10: .*needs a type/,
      /zygote.yml:11: The range .* must lie within .*198.51.100.0\/24/,
      /zygote.yml:12: A network needs an "interface"/,
      /zygote.yml:14: Unknown key "celll".*"cell"/,
      /zygote.yml:15: Duplicate MAC 52:54:00:00:00:01: the host at config\/zygote.yml:14/,
      /zygote.yml:16: Duplicate address 192.0.2.10/,
      /zygote.yml:16: There is no cell "rebot". Did you mean "reboot"/,
      /zygote.yml:18: Unknown key "vendor".*"vendor_class"/,
      /zygote.yml:20: upstreams.u.url is missing/,
      /hosts.csv:2: Duplicate name or serial "s": the host at config\/zygote.yml:16/,
      /hosts.csv:3: mac must be a MAC address/,
    ],
  )
})

t.test('check reports every mistake in cells', async (t) => {
  const cells = `index:
  cells:
    absent: { menu: { label: A } }
    astray: { delegate: lvie }
    live: { delgate: x, own_key: 1, menu: { submenu: { one: { action: other } } } }
    live-one: { delegate: live }
    shell: { delegate: live }
    file: { delegate: live, files: { k: { url: "http://127.0.0.1/k" } } }
`
  const found = await mistakes(t, {
    'config/cells.yml': cells,
    'config/identifier.js': 'export default (\n\n}',
    'cells/live/boot.njk':
      '#!ipxe\n:top isset ${a} && goto top || goto ${b} # not a command\n{{ params.later }} x\n',
    'cells/headless/boot.njk': 'echo hello\n',
    'cells/lint/boot.njk':
      '#!ipxe\n{% if true %}\nkernal {{ asset_url("k") }}\n{% endif %}\ndhcp || goto fial\n:fail\n{{ partial("_util/part") }}',
    'cells/_util/part.njk': 'echo\n{% if machine.platform == "bios" %}bot{% endif %}\n',
    'cells/typo/boot.njk': '#!ipxe\necho {{ parms.sku }}\n',
    'cells/typo/preseed.njk': 'a\n{% endfor %}\n',
  })
  matchAll(t, found, [
    /cells.yml:3: "absent" has no template/,
    /cells.yml:4: "astray" delegates to "lvie".*Did you mean "live"/,
    /cells.yml:5: Unknown key "delgate". Did you mean "delegate"/,
    /cells.yml:5: "live-one" has no template.*live\/other.njk/,
    /cells.yml:6: The symbol "live-one" clashes with the entry at config\/cells.yml:5/,
    /cells.yml:7: The symbol "shell" clashes with a built-in/,
    /cells.yml:8: .*needs a "sha256"/,
    /identifier.js:3: /,
    /headless\/boot.njk:1: .*#!ipxe/,
    /lint\/boot.njk:3: iPXE has no command "kernal". Did you mean "kernel"/,
    /lint\/boot.njk:5: "goto fial" has no label/,
    /_util\/part.njk:2: iPXE has no command "bot"/,
    /typo\/boot.njk:2: parms.sku is undefined/,
    /typo\/preseed.njk:2: Template syntax/,
  ])
})

t.test('check exits 1 on a mistake, and serve refuses in one line', async (t) => {
  const dir = makeSite(t, { 'config/zygote.yml': 'boot:\n  unknown: menu\n\tchainload: auto' })
  t.match(await zygote(t, ['check', '--dir', dir]), {
    code: 1,
    stdout: /^config\/zygote.yml:3: This is not valid YAML/,
  })
  t.match(await zygote(t, ['serve', '--dir', dir, '--port', '0']), {
    code: 1,
    stderr: /^zygote: config\/zygote.yml:3: [^\n]*\n$/,
  })
})

t.test('identifiers stay text, and merge keys work', async (t) => {
  const settings = `hosts:
  - &base { serial: 0012345, args: { release: 22.10, count: 4, id: 1E5, big: 12345678901234567890 } }
  - { <<: *base, serial: 1E5 }
  - { serial: 42, mac: 525400123456 }`
  const { hosts } = loadSite({ dir: makeSite(t, { 'config/zygote.yml': settings }) })
  t.strictSame(
    hosts.all.map(({ serial }) => serial),
    ['0012345', '1E5', '42'],
  )
  t.strictSame(hosts.all[1].args, { release: '22.10', count: 4, id: '1E5', big: '12345678901234567890' })
  t.same(hosts.all[2].mac, ['52:54:00:12:34:56'])
})

t.test('YAML that multiplies, contains itself or nests without end is refused', async (t) => {
  const bomb = [
    'a0: &a0 [x, x, x, x, x, x, x, x, x]',
    ...Array.from({ length: 12 }, (_, n) => `a${n + 1}: &a${n + 1} [${Array(9).fill(`*a${n}`)}]`),
  ].join('\n')
  for (const [text, message] of [
    [bomb, /limit of 1000000 values/],
    ['a: &a [*a]', /limit of 64 levels|recursive/],
    ['['.repeat(5000), /depth|nest/i],
  ]) {
    matchAll(t, await mistakes(t, { 'config/cells.yml': text }), [message])
  }
})

t.test('MACs in every spelling', async (t) => {
  for (const text of [
    '00:1B:02:aa:bb:0c',
    '00-1b-02-AA-BB-0C',
    '001b.02aa.bb0c',
    '001B02AABB0C',
    '001b02-aabb0c',
    '001b-02aa-bb0c',
    '00 1b 02 aa bb 0c',
    ' 0:1b:2:aa:bb:c ',
  ]) {
    t.equal(parseMac(text), '00:1b:02:aa:bb:0c', text)
  }
  for (const text of ['', '00:1b:02:aa:bb', '00:1b:02:aa:bb:0c:0d', '001b02aabb0', 'zz:1b:02:aa:bb:0c'])
    t.equal(parseMac(text), undefined)
})

t.test('hosts.csv as people save it', async (t) => {
  const read = (content) =>
    loadSite({ dir: makeSite(t, { 'config/hosts.csv': content }) }).hosts.all.map(
      ({ name, mac, serial, ip, args }) => ({ name, mac, serial, ip, args }),
    )
  const clean = 'name,mac,serial,ip,rack\nzoë,52:54:00:00:00:01,0012,192.0.2.10,"A, €1"\nb,,0013,,\n'
  const expected = [
    { name: 'zoë', mac: ['52:54:00:00:00:01'], serial: '0012', ip: 0xc000020a, args: { rack: 'A, €1' } },
    { name: 'b', mac: [], serial: '0013', ip: undefined, args: {} },
  ]
  const variants = {
    clean,
    'byte-order mark and CRLF': `\ufeff${clean.replaceAll('\n', '\r\n')}`,
    'UTF-16 with tabs': Buffer.from(`\ufeff${clean.replace(/,(?! )/g, '\t')}`, 'utf16le'),
    'Windows-1252 with semicolons': Buffer.from(
      `sep=;\n${clean.replace(/,(?! )/g, ';').replace('€', '\x80')}`,
      'latin1',
    ),
    'title and blank rows': `Serial numbers, rack 4,,,\n,,,,\n${clean.replace('\nb', '\n\n,,,,\n# spare\nb')}`,
    'other wording': clean
      .replace(/.*/, ' Host Name ,MAC Address,"Serial Number",IP address,RACK')
      .replace('52:54:00:00:00:01', '5254.0000.0001'),
    'leading zeros kept by formula': clean.replace('0012', '="0012"').replace('0013', "'0013"),
  }
  for (const [name, content] of Object.entries(variants)) t.strictSame(read(content), expected, name)
  const ambiguous = {
    'mac,serial\n5.254E+11,A': /:2: A spreadsheet has rounded this mac/,
    'a,52:54:00:00:00:01': /:1: There is no header row/,
    'MAC,MAC Address\n,': /:1: Columns "MAC" and "MAC Address" both mean mac/,
    'serial,rack\nA,one, two': /:2: "two" is under no header/,
    'serial\n"open': /not valid CSV/,
    'PK\x03\x04': /Office document/,
    'serial\n"A\nB"': /serial must be one line of text/,
  }
  for (const other of ['\xcc\xf3\xe1\xe5', 'zo\xc3\xab \xeb'])
    t.throws(
      () => read(Buffer.from(`serial,name\nA,${other}`, 'latin1')),
      /hosts.csv:2: The encoding .* Save the file as UTF-8/,
    )
  for (const [content, message] of Object.entries(ambiguous)) t.throws(() => read(content), message)
})
