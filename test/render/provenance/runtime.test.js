import fc from 'fast-check'
import t from 'tap'
import { templates } from '../../support/client-text.js'

const VALUES = [
  '',
  ' ',
  'a',
  'A b',
  'a,b c',
  '2',
  '10',
  'x"y\\',
  "<b>it's</b>",
  'é😀',
  'own text',
  'k',
  ' a ',
]
const FILTERS =
  `upper lower trim title capitalize reverse first last string striptags urlencode escape safe json
  dump shell ipxe encode64 center(9) truncate(3) indent(2,true) replace("a","$&") replace(r/[ab]/g,"$&-")
  default("d",true) length int(0) float(0) wordcount urlize nl2br`.split(/\s+/)
const METHODS = `toUpperCase() trim() slice(1) slice(-1) charAt(0) padStart(6,"0") repeat(2) substring(1,3)
  length indexOf("b") startsWith("a") charCodeAt(0) replace("a","b") at(-1)`.split(/\s+/)
const LIST_FILTERS = `sort sort(true) reverse list select reject select("eq","a") batch(2) slice(2)
  select("lower")`.split(/\s+/)
const TESTS = 'string number lower upper truthy falsy iterable mapping escaped defined odd'.split(' ')

const one = (...choices) => fc.constantFrom(...choices)
const form = (build, ...parts) => fc.tuple(...parts).map((made) => build(...made))

const { statement } = fc.letrec((tie) => {
  const [text, list, truth] = [tie('text'), tie('list'), tie('truth')]
  const some = (...choices) => fc.oneof({ maxDepth: 3 }, ...choices)
  return {
    text: some(
      one('p.a', 'p.b', 'p.a', 'own', '"a"', '""', 'p.map.k', 'p.list[0]', '2'),
      form((a, name) => `(${a} | ${name})`, text, one(...FILTERS)),
      form((a, name) => `(${a}).${name}`, text, one(...METHODS)),
      form((a, sign, b) => `(${a} ${sign} ${b})`, text, one('~', '~', '+', 'or', 'and', '*', '-'), text),
      form((a, b, c) => `(${a} | replace(${b}, ${c}))`, text, text, text),
      form((a, b) => `(${a} | join(${b}))`, list, text),
      form((a, name) => `(${a} | ${name})`, list, one('first', 'last', 'json', 'length', 'sum')),
      form((a) => `(p.map[${a}] | default("none"))`, text),
      form((a) => `((${a})[1] | default("none"))`, text),
      form((a) => `twice(${a})`, text),
      form((a, name) => `({ k: ${a}, n: 1 } | ${name})`, text, one('kernel_params', 'to_query', 'dump(2)')),
      form((a, b, c) => `(${a} if ${b} else ${c})`, text, truth, text),
    ),
    list: some(
      one(
        'p.list',
        '(p.map | dictsort)',
        '(p.map | list | sort(false, false, "value") | join("", "key") | list)',
      ),
      form((a, b) => `[${a}, ${b}]`, text, text),
      form((a, by) => `(${a}).split(${by})`, text, one('" "', '","', 'r/\\s+/', 'p.b')),
      form((a, name) => `(${a} | ${name})`, list, one(...LIST_FILTERS)),
      form((a, b) => `(${a}).concat(${b}).sort()`, list, list),
      form((a) => `(r/(\\w)(.*)/.exec(${a}) or [])`, text),
    ),
    truth: some(
      form((a, sign, b) => `${a} ${sign} ${b}`, text, one('==', '===', '!=', '<', '>=', 'in'), text),
      form((a, b) => `${a} in ${b}`, text, fc.oneof(list, one('p.map'))),
      form((a, name) => `${a} is ${name}`, text, one(...TESTS)),
      form((a, b) => `(${a}).includes(${b})`, list, text),
      form((a, b) => `${a} == ${b}`, list, fc.oneof(list, text)),
      form((a, b, c) => `${a} + ${b} - ${c}`, text, text, text),
      form((a) => `r/^\\w+$/.test(${a})`, text),
      form((a) => `not ${a}`, text),
    ),
    statement: fc.oneof(
      { arbitrary: form((a) => `{{ ${a} }}`, text), weight: 4 },
      { arbitrary: form((a) => `{% if ${a} %}yes{% else %}no{% endif %}`, truth), weight: 3 },
      form((a) => `{% for x in ${a} %}[{{ loop.index }}{{ x }}]{% endfor %}`, fc.oneof(list, text)),
      form(
        (a) => `{% for k, v in ${a} %}[{{ k }}={{ v }} {{ k == "k" }}]{% endfor %}`,
        fc.oneof(list, one('p.map')),
      ),
      form((a, b) => `{% switch ${a} %}{% case ${b} %}same{% default %}other{% endswitch %}`, text, text),
      form((a) => `{% set x %}<{{ ${a} }}>{% endset %}{{ x | length }}{{ x }}`, text),
      form((a) => `{{ range((${a}) | length | string) }}{{ range(p.n) }}`, text),
    ),
  }
})

const value = one(...VALUES)
const params = fc.record({
  a: value,
  b: value,
  n: one('0', '3'),
  list: fc.array(value, { minLength: 1, maxLength: 3 }),
  map: fc
    .dictionary(value, value, { maxKeys: 3, noNullPrototype: true })
    .map((map) => ({ k: 'v w', ...map })),
})

const outcome = (render) => {
  try {
    // A line break in a client's text is printed as a space.
    return render().replaceAll('\n', ' ')
  } catch {
    return 'an error'
  }
}

t.test("a template computes the same from a client's values as from the site's", async (t) => {
  const compile = templates(t)
  const cases = fc.sample(fc.tuple(statement, fc.array(params, { minLength: 3, maxLength: 3 })), {
    seed: 1,
    numRuns: 500,
  })
  const wrong = []
  let rendered = 0
  for (const [body, samples] of cases) {
    const render = compile(
      'text',
      `{% macro twice(x) %}{{ x }} {{ x }}{% endmacro %}{% set p = params %}${body}`,
    )
    for (const sample of samples) {
      const want = outcome(() => render({}, { params: structuredClone(sample), own: 'own text' }))
      const got = outcome(() => render(structuredClone(sample), { own: 'own text' }))
      if (got !== want) wrong.push({ body, sample, want, got })
      if (want !== 'an error') rendered++
    }
  }
  t.strictSame(wrong.sort((a, b) => a.body.length - b.body.length).slice(0, 5), [])
  t.ok(rendered > cases.length * 2, `${rendered} gave output`)
})

t.test('a test takes arguments', async (t) => {
  const render = templates(t)('text', '{{ params.a is eq("x y") }} {{ 6 is divisibleby(params.n) }}')
  t.equal(render({ a: 'x y', n: '3' }), 'true true')
})
