import t from 'tap'
import { matches } from '../support/match.js'
import { matchAll, mistakes } from '../support/mistakes.js'
import { makeSite, zygote } from '../support/site.js'

t.setTimeout(120_000)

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
  matches(t, await zygote(t, ['check', '--dir', dir]), {
    code: 1,
    stdout: /^config\/zygote.yml:3: This is not valid YAML/,
  })
  matches(t, await zygote(t, ['serve', '--dir', dir, '--port', '0']), {
    code: 1,
    stderr: /^zygote: config\/zygote.yml:3: [^\n]*\n$/,
  })
})
