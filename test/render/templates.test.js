import { readFileSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { matchFixture, renderCell, renderMenu } from '../../dist/index.js'
import { matches } from '../support/match.js'
import { ONE, renderer } from '../support/renderer.js'
import { makeSite, serve, until, writeFiles, zygote } from '../support/site.js'

t.setTimeout(180_000)

t.test('filters', async (t) => {
  const { render } = await renderer(t)
  const cases = {
    '{ a: 1, quiet: true, console: ["tty0", "ttyS0"], off: false } | kernel_params':
      'a=1 quiet console=tty0 console=ttyS0 off=false',
    '{ a: "x y&z", b: [1, 2], c: { d: 1 } } | to_query': 'a=x%20y%26z&b%5B%5D=1&b%5B%5D=2&c%5Bd%5D=1',
    '{ a: 1 } | encode64': 'eyJhIjoxfQ',
    '({ a: "é" } | encode64 | decode64).a': 'é',
    '({ a: 2 } | decode64).a': '2',
    '"it\'s $x" | shell': "'it'\\''s $x'",
    '"# ${a} && b" | ipxe': '${}# $ {a} ${}&& b',
    '"a\\"b" | json': '"a\\"b"',
    '"<&>"': '<&>',
    'params.absent | default("d") | upper': 'D',
    'asset_url("a b/c") | replace(server.url, "")': '/assets/a%20b/c',
  }
  for (const [expression, text] of Object.entries(cases))
    t.equal((await render(`{{ ${expression} }}`)).text, text, expression)
})

t.test('partials, includes, macros and inheritance', async (t) => {
  const { render } = await renderer(t, {
    'cells/util/common.njk': '[{{ word }} {{ params.q }}{{ partial("util/inner") }}]',
    'cells/util/inner.njk': ' {{ word }}',
    'cells/util/base.njk': '<{% block b %}base{% endblock %}>',
    'cells/c/macros.njk': '{% macro twice(x) %}{{ x }}{{ x }}{{ caller() if caller }}{% endmacro %}',
  })
  t.equal((await render('{{ partial("util/common", { word: "w" }) }}', 'q=1')).text, '[w 1 w]')
  t.equal(
    (await render('{% set word = "i" %}{% include "util/inner.njk" %}{% include "nope" ignore missing %}'))
      .text,
    ' i',
  )
  t.equal(
    (
      await render(
        '{% from "./macros.njk" import twice %}{{ twice("a") }}{% call twice("b") %}c{% endcall %}',
      )
    ).text,
    'aabbc',
  )
  t.equal(
    (await render('{% extends "util/base" %}{% block b %}{{ super() }}+{% endblock %}')).text,
    '<base+>',
  )
  t.equal(
    (
      await render(
        '{% set x %}a{% endset %}{% filter upper %}{{ x }}{% endfilter %}{% for i in range(2) %}{{ i + 1 }}{% endfor %}',
      )
    ).text,
    'A12',
  )
  t.equal(
    (await render('{% if params.a | int > 1 %}yes{% else %}no{% endif %}')).text,
    'no',
    'a condition may look at what is undefined',
  )
})

t.test('an undefined value, like any mistake, is an error that names file and line', async (t) => {
  const { render } = await renderer(t, {
    'cells/util/bad.njk': '\n\n{{ inner.value }}',
    'cells/util/loop.njk': '{{ partial("util/loop") }}',
  })
  const cases = {
    '{{ params.nope }}': 'params.nope is undefined',
    '{{ params.nope | upper }}': 'params.nope is undefined',
    '{{ "a" ~ nope }}': 'nope is undefined',
    '{% set x = nope | trim %}{{ x }}': 'nope is undefined',
    '{{ { a: nope } | kernel_params }}': 'the value of "a" is undefined',
    '{{ cell_url("a/b", { a: nope }) }}': 'the value of "a" is undefined',
    '{{ asset_url(nope) }}': 'asset_url needs text',
    '{{ nope() }}': 'nope is undefined',
    '{{ "x" | decode64 }}': 'decode64 needs JSON',
    '{{ "x" | uper }}': 'no filter "uper". Did you mean "upper"',
    '{% iff x %}': 'unknown block tag',
    '{{ partial("nope") }}': 'no template "nope"',
    '{% include "nope" %}': 'no template "nope"',
    'echo ${#list[@]}': '{% raw %}',
  }
  for (const [source, message] of Object.entries(cases)) {
    const { status, text } = await render(`#!ipxe\n{{ "fine" }}\n${source}\nboot\n`)
    t.same(
      [status, /^cells\/c\/t\d+\.njk:3: /.test(text), text.includes(message)],
      [500, true, true],
      `${source} → ${text}`,
    )
  }
  for (const source of ['{{ partial("util/bad") }}', '{% include "util/bad" %}'])
    t.match((await render(source)).text, /^cells\/util\/bad.njk:3: inner.value is undefined/)
  t.equal((await render('{{ partial("util/loop") }}')).status, 500)
})

t.test('scripts go out with LF, no mark and no leading blank, however they were saved', async (t) => {
  const { render } = await renderer(t)
  const source = '{% set a = "é€" %}\r\n#!ipxe\r\necho {{ a }}\r\n'
  const saved = [
    `\ufeff${source}`,
    Buffer.from(`\ufeff${source}`, 'utf16le'),
    Buffer.from(source, 'utf16le').swap16(),
    Buffer.from(source.replace('€', '\x80'), 'latin1'),
  ]
  for (const bytes of saved) t.equal((await render(bytes)).text, '#!ipxe\necho é€\n')
})

t.test('templates cannot read outside cells/, nor a handler', async (t) => {
  const site = await renderer(t, {
    'cells-x/secret.njk': 'SECRET',
    'config/secret.njk': 'SECRET',
    'cells/c/h.js': '// SECRET\nexport default () => "ok"',
  })
  symlinkSync('../../config/secret.njk', join(site.dir, 'cells/c/link.njk'))
  for (const name of [
    '../cells-x/secret',
    '../../config/secret.njk',
    join(site.dir, 'config/secret.njk'),
    'c/link',
    'c/h.js',
    './h.js',
  ]) {
    for (const source of ['{{ partial(params.name) }}', '{% include params.name %}']) {
      matches(
        t,
        await site.render(source, `name=${encodeURIComponent(name)}`),
        { status: 500, text: /no template/ },
        name,
      )
    }
  }
})

t.test('edits apply without a restart, and a broken one leaves the last good in force', async (t) => {
  const files = (word) => ({
    'cells/c/boot.njk': `${word} {{ own }} {{ params.arg }} {{ params.host }} {{ params.rule }} {{ params.hook }}`,
    'cells/c/boot.js': 'export { default } from "./_own.js"',
    'cells/c/_own.js': `export default () => ({ own: "${word}" })`,
    'config/identifier.js': `export default (params) => ({ ...params, hook: "${word}" })`,
    'config/cells.yml': `index: { cells: { c: { args: { arg: ${word} } } } }`,
    'config/hosts.csv': `serial,cell,host_arg\nSN1,c,${word}\n`,
    'config/zygote.yml': `rules: [{ match: {}, args: { rule: ${word}, host: ${word} } }]`,
  })
  const site = await serve(t, files('one'))
  const words = async () => (await site.boot(ONE)).cell.text
  t.equal(await words(), 'one one one one one one')
  writeFiles(site.dir, files('two'))
  await until('the edit', async () => (await words()) === 'two two two two two two')

  const broken = {
    'cells/c/boot.njk': '{% if',
    'cells/c/_own.js': 'export default (',
    'config/identifier.js': ')',
    'config/cells.yml': 'index: [',
    'config/hosts.csv': 'mac\nnonsense',
  }
  writeFiles(site.dir, broken)
  await until('the report', () => site.log.has(/config\/hosts.csv:2: mac must be a MAC.*last good/))
  await until('the others, with no request', () => site.log.has(/identifier.js:\d.*last good/))
  t.equal(await words(), 'two two two two two two')
  for (const name of ['boot.njk', 'boot.js', 'identifier.js', 'cells.yml'])
    t.ok(site.log.has(new RegExp(`${name}:\\d.*last good`)), name)
  writeFiles(site.dir, { ...files('six'), 'cells/new/boot.njk': '' })
  t.equal((await site.post('/queue/X/new')).status, 200, 'a new cell can be queued at once')
  await until('the repair', async () => (await words()) === 'six six six six six six')
})

t.test('zygote render, and fixtures', async (t) => {
  const dir = makeSite(t, {
    'config/cells.yml':
      'index: { cells: { c: { args: { n: 1 }, menu: { submenu: { big: { args: { n: 9 } } } } } } }',
    'config/zygote.yml': 'hosts: [{ name: one, serial: SN1, args: { n: 2 } }]',
    'cells/c/boot.njk': '{{ params.n }} {{ machine.name }}\n',
    'cells/c/url.njk': '{{ job.done_url }}\n',
  })
  const render = (...args) => zygote(t, ['render', ...args, '--dir', dir])
  t.equal((await render('c-big')).stdout, '9 UKN-EXAMPLE1\n')
  t.equal((await render('c/boot', '--machine', 'ONE')).stdout, '2 one\n')
  t.equal((await render('c', 'n=3', '--machine', 'sn1')).stdout, '3 one\n')
  matches(t, await render('c', '--machine', 'onne'), { code: 1, stderr: /Did you mean "one"/ })

  const fixture = join(dir, 'fixtures/url.txt')
  const output = () => renderCell('c/url', { dir })
  await t.rejects(matchFixture(fixture, await output()), /no fixture.*FIXTURE_RECORD=true/)
  process.env.FIXTURE_RECORD = 'true'
  await matchFixture(fixture, await output())
  delete process.env.FIXTURE_RECORD
  t.equal(readFileSync(fixture, 'utf8'), 'http://192.0.2.1:7000/job/TOKEN/done\n')
  await t.resolves(matchFixture(fixture, await output()))
  await t.rejects(matchFixture(fixture, 'other\n'), /url.txt:1: expected/)
  t.equal(await renderMenu({ dir }), await renderMenu({ dir }))
})
