import { execFileSync } from 'node:child_process'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { load } from 'js-yaml'
import t from 'tap'
import { JINJA } from '../support/jinja.js'
import { matches } from '../support/match.js'
import { makeSite, serve, writeFiles, zygote } from '../support/site.js'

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
    ["{{ ''.__class__.__mro__ }}", /unsafe/],
  ])
    matches(t, await render(source), { status: 500, text }, source)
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

t.test('without Jinja2, check and doctor name the package', async (t) => {
  const dir = makeSite(t, FABRIC)
  const env = { ...process.env, ZYGOTE_PYTHON: join(dir, 'absent') }
  for (const args of [['check'], ['doctor', '--server', site.url]])
    matches(t, await zygote(t, [...args, '--dir', dir], { env }), { code: 1, output: /python3-jinja2/ })
})
