import { execFileSync } from 'node:child_process'
import { parse } from 'csv-parse/sync'
import fc from 'fast-check'
import t from 'tap'
import { lintIpxe } from '../../dist/render/ipxe-lint.js'
import { matches } from '../support/match.js'
import { serve } from '../support/site.js'

t.setTimeout(180_000)
const CELL = { 'cells/c/boot.njk': '#!ipxe\n' }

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
  matches(t, queued, { status: 200, headers: { 'x-forged': undefined, 'zygote-warning': /X-Forged/ } })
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
