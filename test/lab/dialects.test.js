// One table of Jinja2's constructs, rendered by Jinja2, as a .j2 and as a .njk.
import t from 'tap'
import { offlineCore } from '../../dist/app/offline.js'
import { jinjaScope } from '../../dist/render/jinja/values.js'
import { markAll } from '../../dist/render/provenance/values.js'
import { loadSite } from '../../dist/site/site.js'
import { JINJA, realJinja } from '../support/jinja.js'
import { makeSite } from '../support/site.js'

const VALUES = {
  ports: [
    { n: 'e1', m: 'trunk', v: 10, up: true, a: { b: 'x' } },
    { n: 'e2', m: 'access', v: 20, up: false, a: { b: 'y' } },
    { n: 'e3', m: 'trunk', v: 5, up: true, a: { b: 'z' } },
  ],
  map: { b: 'two', a: 'one' },
  words: ['b', 'a', 'C'],
  empty: [],
  s: 'leaf-1-a',
  n: 7,
  digits: '7',
  nothing: null,
}
const is = (condition) => `{% if ${condition} %}y{% else %}n{% endif %}`
const names = (items) => `{% for p in ${items} %}{{ p.n }}{% endfor %}`
const printed = (list) =>
  list
    .trim()
    .split(/\s*\n\s*| ;; /)
    .map((expression) => `{{ ${expression} }}`)

/** By what a .njk does with them. */
const CONSTRUCTS = {
  same: [
    ...[
      'x | default(True)',
      'x | default(False)',
      'nothing == None',
      'nothing is none',
      'nothing is not None or 1',
      'not n == 8',
      'not n > 9',
      'not s in words',
      '9 > n > 1',
      '1 < n < 3',
      "'a' in ('a', 'b')",
      'n in (1, 7, 9)',
      "'a' in map",
      "'ea' in s",
      'x is defined',
      'x is not defined',
      'n is odd',
      '-3 is odd',
      'n is divisibleby(7)',
      'n is integer',
      'ports[0].up is true',
      'ports[1].up is false',
      'ports[1].up is boolean',
      "'a' is in(words)",
      's is string',
      'map is mapping',
      'words[-1] == "C"',
    ]
      .filter((own) => !own.includes('not None'))
      .map(is),
    ...[
      "ports if p.m == 'trunk'",
      "ports | selectattr('m', 'equalto', 'trunk')",
      "ports | rejectattr('m', '==', 'trunk')",
      "ports | selectattr('up')",
      "ports | selectattr('v', 'gt', 5)",
      "ports | selectattr('a.b', 'in', ['x', 'z'])",
      "ports | selectattr('q', 'defined')",
      "ports | sort(attribute='v', reverse=True)",
      'ports | reverse',
    ].map(names),
    '{% for p in ports if p.up %}{{ loop.index }}/{{ loop.length }}{{ "," if not loop.last }}{% endfor %}',
    '{% for p in ports if p.v > 99 %}x{% else %}none{% endfor %}',
    '{% for i in [1, 2] %}{% for p in ports if p.v > i * 6 %}{{ p.n }}{% endfor %};{% endfor %}',
    "{% for k, v in map | dictsort if k != 'a' %}{{ k }}={{ v }}{% endfor %}",
    '{% for k in map %}{{ k }}{% endfor %}',
    '{% for c in s %}{{ c }}.{% endfor %}',
    '{% for i in range(1, 9, 3) %}{{ i }}{{ loop.revindex }}{% endfor %}',
    '{% macro m(a, b=2) %}{{ a }}{{ b }}{% endmacro %}{{ m(s) }}{{ m(1, b=3) | length }}',
    '{% macro m() %}<{{ caller() }}>{% endmacro %}{% call m() %}{{ s }}{% endcall %}',
    '{% set b %}{{ s }}!{% endset %}{{ b | upper }}{{ b | length }}',
    '{% filter upper %}a{{ s }}{% endfilter %}',
    'a {%- if n %} b {% endif -%} c{# d #}{% raw %}{{ e }}{% endraw %}',
    ...printed(`
      2 * n // 2 ;; n // 2 * 2 ;; 3 * n % 4 ;; 2 ** 3 ;; n - 2 - 1 ;; n / 2 ;; -n // 2 ;; s ~ n ;; s + 'x' ;; (empty or []) | length
      words[-1] ;; s[-1] ;; s[0] ;; 'a' if n else 'b' ;; x | default('d') ;; '' | default('d', boolean=True)
      words | join(d=',') ;; ports | join(',', attribute='a.b') ;; ports | sum(attribute='v', start=1)
      words | sort | join ;; words | first ;; words | last ;; s | length ;; s | upper ;; s | capitalize
      s | replace('-', '_') ;; s | replace('-', '_', count=1) ;; s | trim('la') ;; ' a ' | trim ;; digits | int + 1
      'a\\nb' | indent(width=2, first=True) ;; words | batch(2) | first | join ;; -n | abs ;; s.split('-')[1]
      [1, 2, 3] | select('odd') | join ;; 'ff' | int(base=16) ;; s | reverse`),
  ],
  error: [
    '{% for p in prots %}x{% endfor %}',
    '{% for p in ports %}{% if loop.previtem %}x{% endif %}{% endfor %}',
    '{% for k, v in map.items() %}{{ k }}{{ v }}{% endfor %}',
    '{% set ns = namespace(c=0) %}{% for p in ports %}{% set ns.c = ns.c + p.v %}{% endfor %}{{ ns.c }}',
    '{% with a = s %}{{ a }}{% endwith %}',
    '{% for p in [[1], 2] recursive %}{{ loop(p) if p is iterable else s }}{% endfor %}',
    is('n < 1e3'),
    is('s is sequence'),
    is('s.startswith("l")'),
    ...printed(`
      x ;; nothing ;; s[1:4] ;; words[::-1] | join ;; '%s/%02d' % (s, n) ;; '{}-{:>9}'.format(n, s) ;; '%s' | format(s)
      ports | map(attribute='n') | map('upper') | join(' ') ;; words | unique | list ;; words | max ;; map.get('a')
      words.0 ;; '-' * 3 ;; s.upper() ;; ','.join(words) ;; map | tojson ;; words | join(nope=1)`),
  ],
  warned: [
    ...['empty', 'not empty', 'digits == 7', 'words == ["b", "a", "C"]', '(s | int) == 0'].map(is),
    '{% set c = 0 %}{% for p in ports %}{% set c = c + 1 %}{% endfor %}{{ c }}',
    '{% set a, b = [1, 2] %}{{ a }}',
    '{% for k in words %}{{ {k: 1} | dictsort | first | first }}{% endfor %}',
    '{% for v in map.absent %}x{% endfor %}',
    "{% for k, g in ports | groupby('m') %}{{ k }}{% endfor %}",
    ...printed(`
      True ;; words ;; map ;; 'a' ~ True ;; words + words ;; digits + n ;; digits * 2 ;; 4 / 2 ;; 2.0 ;; -n % 3 ;; 2.5 | round
      n | float ;; 'a\\db' ;; s.replace('-', '') ;; 'a b'.split() | length ;; s | title ;; 'a/b' | urlencode
      'a\\n\\nb' | indent ;; empty | default('d', True) ;; map | list | first ;; '"' | e ;; s | truncate(5) ;; [True] | join`),
  ],
}
const JINJA_ONLY = [
  '{% if n %}\n  a\n  {% endif %}\nb\n\n',
  "{% include 'part.j2' %}{% import 'macros.j2' as m %}{{ m.port(s) }}",
  "{% extends 'base.j2' %}{% block b %}{{ super() | upper }}{{ s }}{% endblock %}",
  "{% include 'absent.j2' ignore missing %}é {{ 'ü' }}",
  is('x'),
]
const PARTS = {
  'part.j2': 'part {{ s }}\n',
  'macros.j2': '{% macro port(n) %}\nport {{ n }}\n{% endmacro %}\n',
  'base.j2': '<{% block b %}{{ s }}{% endblock %}>\n',
}

const SHARED = Object.values(CONSTRUCTS).flat()
const ALL = [...SHARED, ...JINJA_ONLY]
const files = [
  ...ALL.flatMap((source, at) => ['j2', 'njk'].map((suffix) => [`${at}.${suffix}`, source])),
  ...Object.entries(PARTS),
]
const dir = makeSite(t, Object.fromEntries(files.map(([name, source]) => [`cells/c/${name}`, source])))
const { jinja, templates } = await offlineCore(loadSite({ dir }))
const SCOPES = { "the site's values": VALUES, "a client's values": markAll(VALUES) }

for (const [whose, values] of Object.entries(SCOPES)) {
  t.test(`a .j2 is Jinja2 byte for byte, with ${whose}`, JINJA, async (t) => {
    const wanted = realJinja(ALL, VALUES, { trim_blocks: true, files: PARTS })
    t.ok(wanted.filter((output) => output === null).length < 10, 'Jinja2 takes nearly all of the table')
    for (const [at, source] of ALL.entries())
      t.equal(
        await jinja.render(`c/${at}.j2`, jinjaScope({ params: values }), {}).catch(() => null),
        wanted[at],
        source,
      )
  })

  t.test(`a .njk gives Jinja2's result, an error or a warning, with ${whose}`, JINJA, async (t) => {
    const wanted = realJinja(SHARED, VALUES)
    const outcome = (at) => {
      const name = `c/${at}.njk`
      try {
        const output = templates.render(name, values)
        const warnings = templates.differences(name)
        templates.render(name, { ...values, ztp: {} }, { onDifference: (place) => warnings.push(place) })
        return warnings.length > 0 ? 'warned' : output === wanted[at] ? 'same' : `silently ${output}`
      } catch {
        return 'error'
      }
    }
    for (const [kind, sources] of Object.entries(CONSTRUCTS))
      for (const source of sources) t.equal(outcome(SHARED.indexOf(source)), kind, source)
  })
}
