import { execFileSync } from 'node:child_process'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { load } from 'js-yaml'
import t from 'tap'
import { checkSite } from '../../dist/app/offline.js'
import { JINJA } from '../support/jinja.js'
import { matches } from '../support/match.js'
import { makeSite, serve, writeFiles, zygote } from '../support/site.js'
import { switchSite } from '../support/ztp-site.js'

const site = await serve(t, {
  'config/zygote.yml': 'handlers: { timeout: 2s }',
  'config/cells.yml': 'index: { cells: { c: { args: { asn: 65001, server: ntp1, vlans: { 10: red } } } } }',
  'cells/c/boot.njk': '#!ipxe\n',
})
let count = 0
function render(source, query = {}, suffix = '') {
  const action = `t${++count}${suffix}`
  writeFiles(site.dir, { [`cells/c/${action}.j2`]: source })
  return site.get(`/cell/c/${action}?${new URLSearchParams(query)}`)
}

t.test("args, our filters and Ansible's", JINJA, async (t) => {
  for (const [expression, wanted] of [
    ['asn ~ params.asn ~ server', '6500165001ntp1'],
    ["vlans[10] ~ vlans['10'] ~ (10 in vlans)", 'redredTrue'],
    ["a.b.c | default('d')", 'd'],
    ["'192.0.2.0/24' | ip_host(5)", '192.0.2.5/24'],
    ["'swp1-3' | port_range | last", 'swp3'],
    ["cell_url('c/x', a=1)", `${site.url}/cell/c/x?a=1`],
    ["'192.0.2.9/24' | ansible.utils.ipaddr('netmask')", '255.255.255.0'],
    ["'192.0.2.0/24' | ipaddr(-2)", '192.0.2.254/24'],
    ["['x', '192.0.2.1', '2001:db8::1'] | ipv6", "['2001:db8::1']"],
    ["'192.0.2.0/24' | ipsubnet(26, 1)", '192.0.2.64/26'],
    ["'00:00:5e:00:53:01' | hwaddr('cisco')", '0000.5e00.5301'],
    ["'Ethernet12' | regex_replace('^Ethernet(\\\\d+)', 'e\\\\1')", 'e12'],
    ["{'a': {'b': 1}} | combine({'a': {'c': 2}}, recursive=True) | to_yaml", 'a: {b: 1, c: 2}\n'],
    ['[1, 2, 3, 7, 8] | vlan_parser', "['1-3,7,8']"],
    ["'192.0.2.1' | ipaddr('host/prefix')", '192.0.2.1/32'],
    ["'192.0.2.1' | ipaddr(1)", '192.0.2.1'],
    ["'192.0.2.0/24' | ipaddr('gateway')", 'False'],
    ["'::ffff:192.0.2.1/128' | ipwrap", '[::ffff:192.0.2.1]/128'],
    ["['10.0.0.1', '192.0.2.1', '224.0.0.5', 0] | ipaddr('private')", "['10.0.0.1']"],
    ["['10.0.0.1', '192.0.2.1', '255.255.0.0'] | ipaddr('public')", "['192.0.2.1']"],
    ["'0:0:5e:0:53:a' | hwaddr('linux')", '00:00:5e:00:53:0a'],
    ["[1, 2, 3] | select('odd') | length", '2'],
    ["'some' if [2] | select('odd') else 'none'", 'none'],
    ['[3, 1, 3] | unique', '[3, 1]'],
    ["'z' | extract(vlans) | default('d')", 'd'],
    ["ansible_managed | comment(decoration='! ')", '!\n! Ansible managed\n!'],
    ["'4.30' is version('4.9', '>')", 'True'],
  ])
    t.equal((await render(`{{ ${expression} }}`)).text, wanted, expression)
  t.equal((await render('#jinja2: lstrip_blocks: True\n  {% if 1 %}\na\n  {% endif %}\n')).text, 'a\n')
  t.equal(
    (await render('{{ range(2) | list }}{{ job.queued }}', { range: 'x', job: 'y' })).text,
    '[0, 1]False',
  )
})

t.test('an error has its file and line, and an edit counts at once', JINJA, async (t) => {
  writeFiles(site.dir, { 'cells/c/part.j2': 'a\nb\n{{ nope }}\n' })
  for (const [source, text] of [
    ["{% include 'part.j2' %}", /^cells\/c\/part.j2:3: 'nope' is undefined/],
    ['a\n{% if %}', /\.j2:2: Template syntax/],
    ['#jinja2: trim_blocks: False\n\n{{ [nope] }}', /\.j2:3: 'nope' is undefined/],
    ["\n{{ 'x' | ip_add(1) }}", /\.j2:2: ip_add needs an address/],
    ["\n{% include '../../config/zygote.yml' %}", /\.j2:2: There is no template/],
    [Buffer.from('610a81810a', 'hex'), /^cells\/c\/t\d+\.j2:2: The encoding/],
    ["{{ ''.__class__.__mro__ }}", /unsafe/],
  ])
    matches(t, await render(source), { status: 500, text }, String(source))
  for (const [source, wanted] of [
    ['one', 'one'],
    ['second', 'second'],
    ['{% broken', 'second'],
  ]) {
    writeFiles(site.dir, { 'cells/c/edited.j2': source })
    t.equal((await site.get('/cell/c/edited')).text, wanted)
  }
  writeFiles(site.dir, {
    'cells/c/h.js': 'export default () => ({ asn: 7 })',
    'cells/c/h.j2': '{{ asn }} {{ params.asn }}',
  })
  t.equal((await site.get('/cell/c/h')).text, '7 65001')
})

t.test('a runaway is stopped, and holds up nothing else', JINJA, async (t) => {
  let isOver = false
  const runaway = render('{% for a in range(99999) %}{% for b in range(99999) %}{% endfor %}{% endfor %}')
  void runaway.then(() => (isOver = true))
  t.strictSame([(await site.get('/cell/c/boot')).status, isOver], [200, false])
  matches(t, await runaway, { status: 500, text: /stopped after/ })
  matches(t, await render("{{ 'x' * asn * asn }}"), { status: 500, text: /too much memory/ })
  matches(t, await render("{% for a in range(9999) %}{{ 'x' * asn }}{% endfor %}"), {
    text: /characters of output/,
  })
  t.equal((await render('{{ 1 + 1 }}')).text, '2')
})

t.test("a client's text stays text, whatever is done to it", JINJA, async (t) => {
  const v = `a'b"; echo $(echo c) \`echo d\``
  for (const source of [
    '{{ v }}',
    "{{ '' ~ v }}",
    "{{ '%s' % v }}",
    "{{ '{}'.format(v) }}",
    "{{ '{0.a}'.format(namespace(a=v)) }}",
    '{{ v[:3] + v[3:] }}',
    '{{ v.strip() | lower }}',
    "{{ v.split('h') | map('lower') | join('h') }}",
    "{{ 'x' | regex_replace('x', v) }}",
    '{{ v | b64encode | b64decode }}',
    '{{ [v] | to_json | from_json | first }}',
    '{{ {v: 1} | list | first }}',
    '{{ v | shell }}',
    '{% for c in v %}{{ c }}{% endfor %}',
    '{% macro m(a) %}{{ a }}{% endmacro %}{{ m(v) | trim }}',
    '{% set b %}{{ v }}{% endset %}{{ b[0:] }}',
    '{% filter lower %}{{ v }}{% endfilter %}',
  ]) {
    const { text } = await render(`#!/bin/sh\nprintf '<%s>' ${source}`, { v })
    t.equal(execFileSync('sh', ['-c', text], { encoding: 'utf8' }), `<${v}>`, source)
  }
  t.strictSame(load((await render("{{ {'a': v} | to_nice_yaml }}", { v: 'Model: X1' }, '.yml')).text), {
    a: 'Model: X1',
  })
  t.strictSame((await render("{{ {'a': v} | to_nice_json }}", { v }, '.json')).json, { a: v })
  t.equal((await render('hostname {{ v }}\n', { v: 'a\nusername b' })).text, 'hostname a username b\n')
})

const FABRIC = {
  'config/zygote.yml': `hosts:
  - { name: a, serial: A1, platform: arista, cell: leaf, args: { id: 1 } }
  - { name: b, serial: B1, platform: arista, cell: leaf }`,
  'cells/leaf/config.j2': 'hostname {{ inventory_hostname }}\nid {{ id }}\n',
}

t.test('render --all writes each host, and leaves no old file for one that fails', JINJA, async (t) => {
  const dir = makeSite(t, { ...FABRIC, 'out/b.cfg': 'old' })
  const out = join(dir, 'out')
  matches(t, await zygote(t, ['render', '--all', '--out', out, '--dir', dir]), {
    code: 1,
    output: /b \(config.*config.j2:2: 'id' is undefined/,
  })
  t.strictSame(readdirSync(out), ['a.cfg'])
  t.equal(readFileSync(join(out, 'a.cfg'), 'utf8'), 'hostname a\nid 1\n')
  t.match((await zygote(t, ['check', '--dir', dir])).output, /of b cannot be made/)
})

const listed = (platform, args = '{}') => ({
  'config/zygote.yml': `hosts: [{ name: a, serial: A1, platform: ${platform}, cell: leaf, args: ${args} }]`,
})
const checked = async (t, files) => {
  const { problems, notes } = await checkSite({ dir: makeSite(t, files) })
  return [...problems.map(({ file, line, message }) => `${file}:${line}: ${message}`), ...notes]
}

t.test("an arg named ip is the site's, and not the address that asks", JINJA, async (t) => {
  const dir = makeSite(t, {
    ...listed('arista', '{ ip: 198.51.100.1/24 }'),
    'cells/leaf/config.j2': '{{ ip }}\n',
  })
  t.equal(
    (await zygote(t, ['render', 'leaf/config', '--machine', 'a', '--dir', dir])).stdout,
    '198.51.100.1/24\n',
  )
})

t.test('check warns of text that is taken for true, and of a null that is printed', JINJA, async (t) => {
  const site = listed('arista', '{ shut: no, ports: [{ up: "FALSE" }], text: null }')
  const lines = [
    '{% if shut %}a{% endif %}',
    "{{ ports | selectattr('up') | length }}",
    '{{ text }}',
    "{{ shut | bool }} {{ shut == 'no' }} {{ shut | upper }} {{ ports | to_yaml }} {{ text | default('', true) }}",
  ]
  t.strictSame(
    (await checked(t, { ...site, 'cells/leaf/config.j2': lines.join('\n') })).map(
      (line) => line.split(',')[0],
    ),
    [
      'cells/leaf/config.j2:1: "no" is text here',
      'cells/leaf/config.j2:2: "FALSE" is text here',
      'cells/leaf/config.j2:3: This prints the word None',
    ],
  )
  matches(t, await checked(t, { ...site, 'cells/leaf/config.njk': 'a\n{% if params.shut %}b{% endif %}' }), [
    /config.njk:2: Text such as "false"/,
  ])
})

t.test("a .j2 with a platform's name replaces the script only if it is one", JINJA, async (t) => {
  const config = "{% set n = 1 %}{% include machine.platform ~ '.j2' %}"
  const { aSwitch } = await switchSite(t, {
    'cells/leaf/config.j2': config,
    'cells/leaf/nxos.j2': 'hostname {{ tag }}\n',
    'cells/leaf/cumulus.j2': 'nv set {{ n }}\n',
    'cells/leaf/iosxe.j2': 'import cli\n',
    'cells/alone/nxos.j2': 'hostname a\n',
    'cells/broken/config.j2': 'hostname a\n',
    'cells/broken/nxos.j2': '#!/bin/env python3\n{{ nope }}',
  })
  const nexus = await aSwitch('nxos', {})
  t.match((await nexus.first()).text, /scheduled-config/)
  t.equal((await nexus.get('config')).text, 'hostname a\n')
  t.match((await (await aSwitch('cumulus', {})).first()).text, /CUMULUS-AUTOPROVISIONING/)
  t.equal((await (await aSwitch('iosxe', {})).first()).text, 'import cli\n')
  matches(t, await (await aSwitch('nxos', { cell: 'alone' })).first(), {
    status: 500,
    text: /name it config.j2/,
  })
  matches(t, await (await aSwitch('nxos', { cell: 'broken' })).first(), {
    status: 500,
    text: /'nope' is undefined/,
  })

  for (const [platform, more, said] of [
    ['nxos', { 'cells/leaf/config.j2': config }, /nxos.j2 is no script, so it is used only where/],
    ['nxos', {}, /name it config.j2/],
    ['arista', { 'cells/leaf/config.j2': config }, /gets this in place of leaf\/config/],
  ])
    matches(t, await checked(t, { ...listed(platform), ...more, [`cells/leaf/${platform}.j2`]: 'a\n' }), [
      said,
    ])
})

t.test('a warning fails check only with --strict', async (t) => {
  const dir = makeSite(t, {
    ...listed('arista'),
    'cells/leaf/config.njk': 'a\n{% for v in params.vlans %}{{ v }}{% endfor %}',
  })
  const stdout = /^warning: cells\/leaf\/config.njk:2: This loop.*\n1 warning\.\n$/
  matches(t, await zygote(t, ['check', '--dir', dir]), { code: 0, stdout })
  matches(t, await zygote(t, ['check', '--strict', '--dir', dir]), { code: 1, stdout })
})

t.test('without Jinja2, check and doctor name the package', async (t) => {
  const dir = makeSite(t, FABRIC)
  const env = { ...process.env, ZYGOTE_PYTHON: join(dir, 'absent') }
  for (const args of [['check'], ['doctor', '--server', site.url]])
    matches(t, await zygote(t, [...args, '--dir', dir], { env }), { code: 1, output: /python3-jinja2/ })
})
