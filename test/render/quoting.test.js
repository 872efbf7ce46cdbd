import { execFileSync, spawnSync } from 'node:child_process'
import { parse } from 'csv-parse/sync'
import { load } from 'js-yaml'
import t from 'tap'
import { asPrinted, hostile, templates } from '../support/client-text.js'
import { makeSite } from '../support/site.js'

t.setTimeout(120_000)
const compile = templates(t)
const cwd = makeSite(t)
const VALUES = hostile(150)
const PRINTED = VALUES.map(asPrinted)

/** `V` in the source prints the client's text. One output for each value. */
function outputs(action, source) {
  const render = compile(action, source.replaceAll('V', '{{ params.v }}'))
  return VALUES.map((v) => render({ v }))
}
const works = (...command) => spawnSync(command[0], command.slice(1)).status === 0
const run = ([command, ...args], input) => execFileSync(command, args, { input, cwd, encoding: 'utf8' })
/** Python's `expression` of each `text`. */
const python = (setup, expression, texts) =>
  JSON.parse(
    run(
      [
        'python3',
        '-c',
        `import json, sys\n${setup}\nprint(json.dumps([${expression} for text in json.load(sys.stdin)]))`,
      ],
      JSON.stringify(texts),
    ),
  )
function agree(t, got, expected, message) {
  const wrong = PRINTED.map((v, index) => ({ got: got[index], want: expected(v) })).filter(
    (pair) => JSON.stringify(pair.got) !== JSON.stringify(pair.want),
  )
  t.strictSame(wrong.slice(0, 2), [], message)
}

const SAY = `say() { printf '[%s]\\n' "$@"; }\n`
const SHELL = [
  'say V # V',
  `say "V"; say 'V'`,
  'say "$unsetV"',
  'say "${unset:-V}"',
  'x=${unset:-V}; say "$x"',
  'x=`printf %s V`; say "$x"',
  'x=`printf %s "V"`; say "$x"',
  'say "$(case a in a) printf %s V;; esac)"',
  'x={{ params.v | shell }}; say "$x"',
  `x=$(cat <<'EOF'\nV\nEOF\n); say "$x"`,
  'x=$(cat <<-EOF\n\tV\n\tEOF\n); say "$x"',
  'cat <<EOF; cat <<\\EOF\n[V]\nEOF\n[V]\nEOF',
  `printf [; tr -d '\\n' <<"EOF"\nV\nEOF\necho ]`,
]
for (const shell of [['bash'], ['dash'], ['busybox', 'sh']]) {
  t.test(`shell, as ${shell[0]} runs it`, { skip: !works(...shell, '-c', ':') }, async (t) => {
    const scripts = outputs('run.sh', `${SHELL.join('\n')}\necho @@@@@@@\n`)
    const got = run(shell, SAY + scripts.join('')).split('@@@@@@@\n')
    agree(t, got, (v) => `[${v}]\n`.repeat(SHELL.length + 2))
  })
}

t.test('Python', async (t) => {
  const strings = `"V", 'V', """V""", '''\nV'''[1:], r"V", r'''V''', f"V{''}", b"V".decode(), {{ params.v | json | trim }}`
  const scripts = outputs('a.py', `# it's V\n"""\nit's\n"""\nfound = [${strings}, V]`)
  const got = python(
    'def run(text):\n own = {}\n exec(text, own)\n return own["found"]',
    'run(text)',
    scripts,
  )
  const text = (v) => v.replace(/[\t\n]/g, ' ')
  const isNumber = (v) => /^-?(0|[1-9]\d*)(\.\d+)?(e\d+)?$/.test(v)
  agree(
    t,
    got.map((list) => list.map((item) => (typeof item === 'string' ? text(item) : item))),
    (v) => [...Array(9).fill(v), isNumber(v) ? Number(v) : v],
  )
})

t.test('JSON, by its name or its looks', async (t) => {
  for (const action of ['a.json', 'config']) {
    const got = outputs(action, `{"it's": "V", "V!": ["<V>", true]}`)
    agree(t, got.map(JSON.parse), (v) => ({ "it's": v, [`${v}!`]: [`<${v}>`, true] }), action)
  }
  const render = compile('a.json', '[{{ params.v }}, {{ params | dump(1) }}]')
  t.strictSame(JSON.parse(render({ v: '1, 2' })), ['1, 2', { v: '1, 2' }])
  t.strictSame(JSON.parse(render({ v: '12' })), [12, { v: '12' }])
})

const YAML = `#cloud-config
plain: V # V
mixed: a V b
quoted: ['V', "V"]
flow: [V, { k: V }]
list:
  - V
  - k: V
keys:
  k V k: 1
literal: |
  V
  end
folded: >-
  a V
  b
last: end
`
const fromYaml = (v) => {
  const plain = /^-?(0|[1-9]\d*)(\.\d*[1-9])?$/.test(v) ? Number(v) : v
  return {
    ...{ plain, mixed: `a ${v} b`, quoted: [v, v], flow: [plain, { k: plain }], list: [plain, { k: plain }] },
    ...{ keys: { [`k ${v} k`]: 1 }, literal: `${v}\nend\n`, folded: `a ${v} b`, last: 'end' },
  }
}

t.test('YAML, as js-yaml reads it', async (t) => {
  agree(
    t,
    outputs('user-data', YAML).map((text) => load(text)),
    fromYaml,
  )
  const render = compile('a.yml', 'a: {{ params.a }}\nb: {{ params.b | json }}\nc: {{ params.c }}\n')
  t.equal(render({ a: 'R640 Gen 2', b: 'x: y', c: 'true' }), 'a: R640 Gen 2\nb: "x: y"\nc: true\n')
})

t.test('YAML, as PyYAML reads it', { skip: !works('python3', '-c', 'import yaml') }, async (t) => {
  agree(t, python('import yaml', 'yaml.safe_load(text)', outputs('user-data', YAML)), fromYaml)
})

t.test('XML', async (t) => {
  const source = `<?xml version="1.0"?><a b="V" c='V'><!--V--><d>V</d><e><![CDATA[V]]></e><f>{{ params.v | e }}</f></a>`
  const read = '(lambda a: [*a.attrib.values(), *[e.text for e in a]])(fromstring(text))'
  const got = python('from xml.etree.ElementTree import fromstring', read, outputs('unattend', source))
  agree(t, got, (v) => Array(5).fill(v))
})

t.test('CSV', async (t) => {
  for (const delimiter of [',', ';']) {
    const got = outputs('a.csv', ['aV', '"b V"', 'end\n'].join(delimiter))
    agree(
      t,
      got.map((text) => parse(text, { delimiter })),
      (v) => [[`a${v}`, `b ${v}`, 'end']],
    )
  }
})

t.test('a preseed keeps its lines, and its commands are shell', async (t) => {
  const files = outputs(
    'answers',
    'd-i a/b string V\n# V\nd-i preseed/late_command string say \\\n V\nd-i c/d string end\n',
  )
  // As debconf-set-selections joins them.
  const answers = files.map((text) => text.replaceAll('\\\n', '').split('\n'))
  agree(
    t,
    answers.map(([first, , , last]) => [first, last]),
    (v) => [`d-i a/b string ${v}${v.endsWith('\\') ? ' ' : ''}`, 'd-i c/d string end'],
  )
  const commands = answers.map((lines) => lines[2].replace(/^(\S+ ){3}/, ''))
  agree(t, run(['sh'], SAY + commands.join('\n')).split('\n'), (v) => `[${v}]`)
})

t.test("a kickstart's commands are words, and its sections are scripts", async (t) => {
  const source = `network V "V" 'V'\n%post --log=/a\nsay V\n%end\n%pre --interpreter=/usr/bin/python3\n"V"\n%end\nlang V\n`
  const files = outputs('ks', source).map((text) => text.split('\n'))
  const lines = (index) => files.map((file) => file[index])
  const words = (index) => python('import shlex', 'shlex.split(text, comments=True)', lines(index))
  agree(t, words(0), (v) => ['network', v, v, v])
  agree(t, words(7), (v) => ['lang', v])
  agree(t, run(['sh'], SAY + lines(2).join('\n')).split('\n'), (v) => `[${v}]`)
  agree(t, python('', 'eval(text)', lines(5)), (v) => v)
})

t.test("a switch's configuration keeps its lines, and Cumulus's keep their words", async (t) => {
  const files = outputs('config', `description V\nnv V "V" 'V'\n`).map((text) => text.split('\n'))
  agree(
    t,
    files.map(([first, , end]) => [first, end]),
    (v) => [`description ${v}`, ''],
  )
  const words = run(
    ['xargs', '-L1', 'printf', '%s\\0%s\\0%s\\0%s\\n'],
    files.map((file) => file[1]).join('\n'),
  )
  agree(t, words.split('\n'), (v) => ['nv', v, v, v].join('\0'))
})

t.test('where no quoting is right, the error names the template and the line', async (t) => {
  const cases = [
    ['a.sh', 'echo $((V + 1))', 'a[$(x)]', '41'],
    ['a.sh', 'echo $((0xV))', '1+a', 'ff'],
    ['a.sh', 'echo ${ V}', 'a:-$(x)', 'HOME'],
    ['a.sh', 'echo "$V"', '(x)', 'HOME'],
    ['a.sh', 'echo "\\V"', '$(x)', 'a'],
    ['a.sh', 'echo "`echo V`"', '"', 'a'],
    ['a.sh', 'cat <<V', 'a'],
    ['a.py', 'import V', 'os'],
    ['a.py', 'x = f"{ V }"', 'exit()', '1'],
    ['a.json', '"\\V"', '"'],
    ['a.yml', 'a: &V 1', 'a b', 'a'],
    ['a.xml', '<a V/>', 'b="c"'],
    ['preseed', 'd-i V string a', 'a/b string', 'a/b'],
    ['ks', '%packages\nV\n%end', '%end', 'vim'],
    ['ks', '%post\ncat <<E\nV\nE\n%end', '%end', 'a'],
    ['config', 'banner motd #V#', 'a#', 'a b'],
    ['config', 'banner login\nV\nEOF', 'EOF', 'a b'],
  ]
  for (const [action, source, bad, good] of cases) {
    const render = compile(action, `\n${source.replace('V', '{{ params.v }}')}\n`)
    const line = source.split('V')[0].split('\n').length + 1
    const message = new RegExp(`^cells/c\\d+/${action}.njk:${line}: What a client sent cannot be quoted`)
    t.throws(() => render({ v: bad }), { message }, source)
    if (good) t.equal(render({ v: good }), `\n${source.replace('V', good)}\n`)
  }
})
