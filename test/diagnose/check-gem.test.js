import { hostname } from 'node:os'
import t from 'tap'
import { checkSite } from '../../dist/index.js'
import { matches } from '../support/match.js'
import { makeSite, serve } from '../support/site.js'

t.test('check finds the ERB that is left, with its line', async (t) => {
  const dir = makeSite(t, {
    'cells/a/boot.njk': '#!ipxe\n{# <%= old %> #}\necho <%= sku %>\n<% if x\n%>\n',
    'cells/a/meant.njk': '{% raw %}<%= x %>{% endraw %} {{ "<% y %>" }} 5 <% of 7\n',
    'cells/a/asks.njk':
      "{% if params.action | default('') %}{% endif %}\n{% if params['cell'] == 'a' %}{% endif %}",
    'cells/a/boot.erb': '',
    'cells/_util/common.erb': '',
  })
  const { problems } = await checkSite({ dir })
  t.strictSame(
    problems
      .filter(({ message }) => /ERB|the gem/.test(message))
      .map(({ file, line, advisory }) => `${file}:${line} ${advisory ? 'warning' : 'mistake'}`),
    [
      'cells/_util/common.erb:1 mistake',
      'cells/a/asks.njk:2 warning',
      'cells/a/boot.erb:1 warning',
      'cells/a/boot.njk:3 mistake',
      'cells/a/boot.njk:4 mistake',
    ],
  )
})

t.test("the gem's names are there wherever a template would have failed without them", async (t) => {
  const site = await serve(t, {
    'cells/a/deep/show.njk':
      "{{ params.cell }} {{ opts['params']['action'] | upper }} {{ partial('_p/x') }} [{{ discover_domain }}]",
    'cells/_p/x.njk': "{{ 'http://' ~ my_ip }} {{ params.action }}",
    'cells/a/own.njk': "{{ params.action | default('install') }} {{ params.cell }} {{ 'action' in params }}",
  })
  const domain = hostname().replace(/^[^.]*\.?/, '')
  t.equal((await site.get('/cell/a/deep/show')).text, `a DEEP/SHOW http://127.0.0.1 deep/show [${domain}]`)
  t.equal((await site.get('/cell/a/own?cell=given')).text, 'install given false')
  matches(t, await site.post('//queue/SKU1/a', { json: { n: 1 } }), { status: 200, json: [{ n: 1 }] })
})
