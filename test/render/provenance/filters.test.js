import t from 'tap'
import { templates } from '../../support/client-text.js'

t.test("of two equal strings, the client's is quoted and the site's is not", async (t) => {
  const compile = templates(t)
  const cases = {
    '{{ own }} {{ v }}': "a;b 'a;b'",
    '{{ own ~ v ~ own }}': "a;b'a;b'a;b",
    '{{ (own + " " + v) | upper | trim }}': "A;B 'A;B'",
    '{{ (own ~ " " ~ v).toUpperCase().slice(1) }}': ";B 'A;B'",
    '{{ "x; NAME;" | replace("NAME", v) }}': "x; 'a;b';",
    '{{ (own ~ " " ~ v) | replace(";", "&&") }}': "a&&b 'a&&b'",
    '{{ [v, own, v] | sort | join(" ") }}': "'a;b' a;b 'a;b'",
    '{{ [own, v] | select | reverse | join(" | ") }}': "'a;b' | a;b",
    '{{ [own, v] | first }} {{ [own, v] | last }}': "a;b 'a;b'",
    '{{ (own ~ "," ~ params.list ~ "," ~ own).split(",").join(" ") }}': "a;b 'c;' 'd;' 'e;' a;b",
    '{{ params.no | default(own) }} {{ params.no | default(v) }}': "a;b 'a;b'",
    '{{ v[1] }} {{ v.at(1) }} {{ r/a(.)/.exec(v)[1] }} {{ v.match(r/;/g)[0] }}': "';' ';' ';' ';'",
    '{% for c in v %}{{ c }} {% endfor %}{% for x, y in [v] %}{{ y }}{% endfor %}': "a ';' b ';'",
    '{% for k, x in params.map %}{{ k }}={{ params.map[k] }}{% endfor %}': "'k;'='x;'",
    '{% for k, x in params.map | dictsort %}{{ k }}={{ x }}{% endfor %}': "'k;'='x;'",
    '{{ (params.map | list)[0].key }} {{ params.map | kernel_params }}': "'k;' 'k;'='x;'",
    '{% for k, x in [{ n: v }] | groupby("n") %}{{ k }} {{ x[0].n }}{% endfor %}': "'a;b' 'a;b'",
    '{% set l = [own] %}{% if l.push("-" ~ v) %}{% endif %}{{ l.join(" ") }}': "a;b -'a;b'",
    '{% macro m(x) %}{{ own }}\n{{ x }}{% endmacro %}{{ m(v) | trim | indent(1) }}': "a;b\n 'a;b'",
    '{% filter lower %}{{ own }}\n{{ v }}{% endfilter %}': "a;b\n'a;b'",
    '{% set c = cycler(own, v) %}{{ c.next() }} {{ c.next() }}': "a;b 'a;b'",
    '{{ { a: own, b: v } | kernel_params }}': "a=a;b b='a;b'",
    '{{ { a: own, b: v } | to_query }}': "'a=a%3Bb&b=a%3Bb'",
    '{{ ({ k: v } | encode64 | decode64).k }} {{ v | json }}': `'a;b' '"a;b"'`,
    '{{ v | shell }} {{ v | safe }} {{ v | safe | upper }}': "'a;b' a;b A;B",
    '{{ shout(own) }} {{ shout(v) }} {{ tools.shout(v) }}': "a;b! 'a;b!' 'a;b!'",
  }
  const shout = (text) => `${text}!`
  for (const [source, expected] of Object.entries(cases)) {
    const render = compile('run.sh', `{% set v = params.v %}${source}`)
    const sent = { v: 'a;b', list: 'c;,d;,e;', map: { 'k;': 'x;' } }
    t.equal(render(sent, { own: 'a;b', shout, tools: { shout } }), expected, source)
  }
})
