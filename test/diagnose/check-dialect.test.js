import t from 'tap'
import { matches } from '../support/match.js'
import { makeSite, serve, zygote } from '../support/site.js'

const loop = (items) => `{% for x in ${items} %}{{ x }}{% endfor %}end\n`
const HOST = `hosts: [{ name: a, mac: '02:00:00:00:00:01', platform: arista, cell: leaf, args: { ports: [e1], v4: [r] } }]`

t.test('a loop over an absent list stays empty, unless the name can only be a mistake', async (t) => {
  for (const [files, status, text] of [
    [{ 'config.njk': loop('params.extra') }, 200, /^end\n$/],
    [{ 'config.njk': loop('params.v6') }, 200, /^end\n$/],
    [{ 'config.njk': `{{ params.ports[0] }}${loop('params.sports')}` }, 200, /^e1end\n$/],
    [{ 'config.njk': "{% include 'leaf/part' %}", 'part.njk': loop('extra') }, 200, /^end\n$/],
    [{ 'config.njk': loop('extra'), 'config.js': 'export default () => ({})' }, 200, /^end\n$/],
    [
      { 'config.njk': loop('params.prots') },
      500,
      /config.njk:1: params.prots is undefined. Did you mean "ports"/,
    ],
    [{ 'config.njk': loop('ports') }, 500, /config.njk:1: ports is undefined/],
  ]) {
    const cell = Object.entries(files).map(([name, source]) => [`cells/leaf/${name}`, source])
    const site = await serve(t, { 'config/zygote.yml': HOST, ...Object.fromEntries(cell) })
    matches(t, await site.get('/ztp/arista/020000000001/startup'), { status, text }, files['config.njk'])
  }
})

t.test('check warns of such a loop even where it does not run, and of other differences', async (t) => {
  const lines = [
    loop('params.extra'),
    `{% if false %}${loop('params.other')}`,
    `{% endif %}${loop('params.optional | default([])')}`,
    `{% if params.asked %}${loop('params.asked')}`,
    `{% endif %}${loop('params.ports')}`,
    '{% if [] %}x{% endif %}\n',
  ]
  const dir = makeSite(t, { 'config/zygote.yml': HOST, 'cells/leaf/config.njk': lines.join('') })
  const { problems } = JSON.parse((await zygote(t, ['check', '--json', '--dir', dir])).stdout)
  t.strictSame(
    problems.map(({ severity, line }) => `${severity} ${line}`),
    ['warning 1', 'warning 2', 'warning 6'],
  )
})
