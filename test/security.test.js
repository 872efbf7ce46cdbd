import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync, statSync, symlinkSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { parse } from 'csv-parse/sync'
import fc from 'fast-check'
import t from 'tap'
import { lintIpxe } from '../dist/render/ipxe-lint.js'
import { http, makeSite, serve, start, urlOf, zygote } from './support/site.js'

t.setTimeout(180_000)
const CELL = { 'cells/c/boot.njk': '#!ipxe\n' }

t.test('nothing outside assets/ is readable by any spelling of a path, nor is source', async (t) => {
  const site = await serve(t, {
    'assets/a/ok': 'fine',
    'assets/.env': 'SECRET',
    'assets-old/x': 'SECRET',
    'config/secret': 'SECRET',
    'config/secret.njk': 'SECRET',
    'config/code.js': 'export default () => "SECRET"',
    'cells-old/c/boot.njk': 'SECRET',
    'cells/c/h.js': '// SECRET\nexport default () => "ok"',
    'cells/c/t.njk': '{# SECRET #}',
  })
  for (const [target, name] of [
    ['../config', 'assets/folder'],
    ['../config/secret', 'assets/file'],
    ['../config', 'cells/out'],
    ['ok', 'assets/a/inside'],
  ])
    symlinkSync(target, join(site.dir, name))
  t.equal((await site.get('/assets/a/inside')).text, 'fine')
  const token = readFileSync(join(site.dir, 'state/token'), 'utf8').trim()
  const targets = [
    'config/secret',
    'config/code',
    'state/token',
    'assets-old/x',
    'cells-old/c/boot',
    'cells/c/h.js',
    'cells/c/t.njk',
  ]
  const climbs = [
    '../',
    '../../',
    'a/../../',
    '%2e%2e/',
    '%2e%2e%2f',
    '..%2f..%2f',
    '..%5c',
    '..\\',
    '%252e%252e/',
    '....//',
    '/../',
    '%c0%ae%c0%ae/',
    `${site.dir}/`,
    `${encodeURIComponent(site.dir)}%2f`,
  ]
  const paths = ['/assets/', '/loaders/', '/cell/', '/cell/c/', '/ztp/', '/ui/', '/'].flatMap((route) =>
    climbs.flatMap((climb) => targets.map((target) => route + climb + target)),
  )
  paths.push(
    '/assets/.env',
    '/assets/folder/secret',
    '/assets/file',
    '/assets/a/ok%00',
    '/assets/',
    '/assets/a',
    '/cell/out/secret',
    '/cell/out/code',
    '/cell/c/h.js',
    '/cell/c/h.js%00',
    '/cell/c/t.njk',
  )
  const leaks = []
  for (const path of paths) {
    const { status, text } = await site.get(path)
    if (status < 400 || status >= 500 || text.includes('SECRET') || text.includes(token))
      leaks.push(`${status} ${path}`)
  }
  t.same(leaks, [])
  t.equal(statSync(join(site.dir, 'state/token')).mode & 0o077, 0)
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

const PIECES = [
  'a',
  ' ',
  "'",
  '"',
  '\\',
  '$',
  '{',
  '}',
  '${HOME}',
  '$(echo run)',
  '`echo run`',
  ';',
  '#',
  '|',
  '||',
  '&&',
  '\n',
  '\r',
  '*',
  '(',
  ')',
  '>',
  '~',
  '!',
  '=',
  ',',
  'é',
  '\ufdd0',
  '\ufdd1',
]
const HOSTILE = fc.sample(
  fc.array(fc.constantFrom(...PIECES), { minLength: 1, maxLength: 7 }).map((parts) => `x${parts.join('')}`),
  { seed: 8, numRuns: 80 },
)
const asPrinted = (text) => text.replace(/[\ufdd0\ufdd1]/g, '').replace(/[\r\n]/g, ' ')

t.test("a client's text stays text in a shell script, as bash and dash run it", async (t) => {
  const script = `#!/bin/sh
{% macro say(word) %}say {{ word }}{% endmacro -%}
say() { printf '[%s]\\n' "$@"; } # it's {{ params.v }}
say {{ params.v }}
say "{{ params.v }}"
say '{{ params.v }}'
say "$(printf %s {{ params.v }})"
say {{ params.v | shell }}
{{ say(params.v) }}
{% set copy = params.v | replace("x", "X") %}say {{ copy | replace("X", "x") }}
{{ partial("c/part", { word: params.v }) | trim }}
say {{ (params.coded | decode64).v }}
cat <<END; cat <<'RAW'
[{{ params.v }}]
END
[{{ params.v }}]
RAW
: \`: {{ params.v }}\` \${unset:-{{ params.v }}}
{{ params.trusted }}
`
  const site = await serve(t, {
    'cells/c/run.njk': script,
    'cells/c/part.njk': 'say "{{ word }}"\n',
    'config/cells.yml': 'index: { cells: { c: { args: { trusted: "echo $((1 + 1))" } } } }',
  })
  const wrong = []
  for (const v of HOSTILE) {
    const { text } = await site.post('/cell/c/run', {
      json: { v, coded: Buffer.from(JSON.stringify({ v })).toString('base64url') },
    })
    for (const shell of ['bash', 'sh']) {
      const output = execFileSync(shell, { input: text, encoding: 'utf8', cwd: site.dir })
      if (output !== `${`[${asPrinted(v)}]\n`.repeat(11)}2\n`) wrong.push({ v, text, output })
    }
  }
  t.same(wrong.slice(0, 1), [])
})

t.test('and in iPXE scripts, switch configurations, Python, JSON and CSV', async (t) => {
  const site = await serve(t, {
    'cells/c/boot.njk':
      '#!ipxe\necho {{ params.serial }}{{ params.serial }} {{ { a: params.serial, b: "${mac}" } | kernel_params }} end\nboot\n',
    'cells/c/config.njk': 'description {{ params.v }}\nend\n',
    'cells/c/py.njk': '#!/usr/bin/env python3\n{"a": "{{ params.v }}", "b": {{ params.v | json }}}',
    'cells/c/list.csv.njk': '{{ params.v }},"{{ params.v }}",end\n',
    'cells/c/raw.njk': '#!ipxe\n{{ params.v | safe }}',
  })
  const get = async (action, v) => (await site.get(`/cell/c/${action}?v=${encodeURIComponent(v)}`)).text
  const wrong = []
  for (const v of HOSTILE) {
    const { script, cell } = await site.boot({ serial: v, manufacturer: v, selected_cell: 'c' })
    const [, line, ...rest] = cell.text.split('\n')
    const words = line.split(' ')
    const checks = {
      menu: lintIpxe(script).length === 0,
      ipxe:
        rest.join() === 'boot,' &&
        !words.some((word) => /^(#|(\|\||&&|;)$)/.test(word)) &&
        line.replaceAll('${}', '').match(/\$\{/g).length === 1,
      config: (await get('config', v)) === `description ${asPrinted(v)}\nend\n`,
      python: JSON.parse((await get('py', v)).split('\n')[1]).a === asPrinted(v),
      csv: parse(await get('list.csv', v)).join('\0') === [asPrinted(v), asPrinted(v), 'end'].join(),
    }
    if (Object.values(checks).includes(false)) wrong.push({ v, line, checks })
  }
  t.same(wrong.slice(0, 3), [])
  t.same(parse(await get('list.csv', '=1+1')), [["'=1+1", "'=1+1", 'end']], 'no formula')
  t.equal(
    await get('raw', 'echo ${mac}\nboot'),
    '#!ipxe\necho ${mac}\nboot',
    'unless the template says that it is safe',
  )
})

t.test('and in headers, logs and terminals', async (t) => {
  const site = await serve(t, CELL)
  const name = 'A\r\nX-Forged: 1\x1b[2J\x9b\u202e€'
  const queued = await site.post(`/queue/${encodeURIComponent(name)}/c`, { json: { note: name } })
  t.match(queued, { status: 200, headers: { 'x-forged': undefined, 'zygote-warning': /X-Forged/ } })
  await site.chain({ serial: name, product: name, selected_cell: name })
  await site.get(`/assets/${encodeURIComponent(name)}`)
  const outputs = await Promise.all([
    site.cli('queue', 'list'),
    site.cli('queue', 'list', '--json'),
    site.cli('machines'),
    site.cli('queue', 'add', name, name),
  ])
  // eslint-disable-next-line no-control-regex
  const controls = /[\x00-\x09\x0b-\x1f\x7f-\x9f]/
  t.same(
    [
      ...outputs.map(({ output }) => output),
      ...site.log.lines.map(({ msg }) => msg.replace('\n', '\0')),
    ].filter((text) => controls.test(text)),
    [],
  )
  await site.post('/queue/B/c', {
    body: '{"__proto__":{"polluted":1},"constructor":{"prototype":{"polluted":1}}}',
    headers: { 'content-type': 'application/json' },
  })
  await site.boot({ serial: 'B', '__proto__[polluted]': 1 })
  await site.post('/queue/__proto__/c')
  t.same([{}.polluted, Object.hasOwn((await site.get('/queue')).json, '__proto__')], [undefined, true])
})

t.test('TLS for administration', async (t) => {
  const dir = makeSite(t, {
    ...CELL,
    'config/zygote.yml': 'http: { tls: { cert: cert.pem, key: key.pem, port: 0 } }',
  })
  await t.rejects(serve(t, dir), /Cannot use http.tls/)
  const subject = ['-subj', '/CN=zygote', '-addext', 'subjectAltName=IP:127.0.0.1']
  await start(
    t,
    'openssl',
    [
      'req',
      '-x509',
      '-newkey',
      'ec',
      '-pkeyopt',
      'ec_paramgen_curve:P-256',
      '-nodes',
      '-keyout',
      'key.pem',
      '-out',
      'cert.pem',
      ...subject,
    ],
    { cwd: dir },
  ).done
  const site = await serve(t, dir, { token: 'sesame' })
  const [, port] = /HTTPS +port (\d+)/.exec(await site.server.summary())
  const url = `https://127.0.0.1:${port}`
  const curl = async (...args) =>
    (
      await start(t, 'curl', [
        '-s',
        '--noproxy',
        '*',
        '--cacert',
        join(dir, 'cert.pem'),
        '-H',
        'X-Forwarded-For: 192.0.2.9',
        ...args,
        `${url}/queue`,
      ]).done
    ).stdout
  t.match(await curl(), /needs .*Bearer/)
  t.equal(await curl('-H', 'Authorization: Bearer sesame'), '{}\n')
  t.equal(
    (await zygote(t, ['leases', '--server', url], { env: { NODE_EXTRA_CA_CERTS: join(dir, 'cert.pem') } }))
      .code,
    0,
  )
  t.equal((await zygote(t, ['leases', '--server', url])).code, 1, 'a certificate that is not trusted')
  t.match(
    await site.get('/queue', { headers: { 'x-forwarded-for': '192.0.2.9', authorization: 'Bearer sesame' } }),
    { status: 403, text: port },
  )
  t.same(
    [(await site.get('/queue')).status, (await http(site.url, '/chain')).status],
    [200, 200],
    'loopback and booting stay on plain HTTP',
  )
})

t.test('malformed HTTP neither hangs nor stops the server', async (t) => {
  const site = await serve(t, CELL)
  const requests = [
    '\0\xff\r\n\r\n',
    'GET * HTTP/1.1\r\nHost: x\r\n',
    'GET /%',
    'GET /cell/%ff/% HTTP/1.1\r\nHost: 999.1.1.1:99999\r\n',
    'GET /queue/% HTTP/1.1\r\nHost: localhost\r\n',
    'GET /chain HTTP/1.0\r\n',
    'CONNECT x:1 HTTP/1.1\r\n',
    'POST /cell/c/boot HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n',
    'GET /chain?serial[a]=1&mac=1&mac=2&nonce[]=1 HTTP/1.1\r\nHost: x\r\n',
  ]
  for (const request of requests) {
    const socket = connect(site.server.port, '127.0.0.1').on('error', () => undefined)
    await once(socket.end(`${request}\r\n`, 'latin1').resume(), 'close')
  }
  t.equal((await site.get('/healthz')).status, 200)
  t.same(
    site.log.lines.filter(({ level }) => level === 'error'),
    [],
  )
})
