import t from 'tap'
import { renderCell } from '../../dist/index.js'
import { serve } from '../support/site.js'

const DD = 'dd if=/dev/zero of=x'
const FILES = {
  'config/cells.yml': `index: { cells: { c: { args: { cell: '${DD}' } } } }`,
  'config/hosts.csv': `name,mac,own\none,52:54:00:00:00:01,${DD}\n`,
  'cells/c/boot.njk': '#!ipxe\n',
}
const MACHINE = { mac: '52:54:00:00:00:01', serial: 'SN1', product: 'R640; x' }
const script = (...names) => `#!/bin/sh\n${names.map((name) => `{{ ${name} }}\n`).join('')}`
const lines = (text) => text.split('\n').slice(1, -1)

t.test("an administrator's values come out as written, whatever the client sends", async (t) => {
  const site = await serve(t, {
    ...FILES,
    'cells/c/run.njk': script('params.cell', 'params.own', 'params.job', 'opts.args.cell', 'params.note'),
  })
  await site.post('/queue/one/c', { json: { job: DD } })
  const { cellUrl } = await site.boot(MACHINE)
  for (const note of [' ', '=', 'o o', DD]) {
    const { text } = await site.get(`${cellUrl.replace('/boot?', '/run?')}&${new URLSearchParams({ note })}`)
    t.strictSame(lines(text), [DD, DD, DD, DD, `'${note}'`], note)
  }
})

t.test("a preview's parameters are the administrator's, and its machine's facts are not", async (t) => {
  const { dir } = await serve(t, {
    ...FILES,
    'cells/c/run.njk': script('params.note', 'params.product', 'machine.product'),
  })
  const text = await renderCell('c/run', { dir, params: { note: 'a; b' }, facts: { product: 'a; b' } })
  t.strictSame(lines(text), ['a; b', "'a; b'", "'a; b'"])
})

t.test("what the identifier and a handler pass on is still the client's", async (t) => {
  const site = await serve(t, {
    ...FILES,
    'config/identifier.js': `export default (params) =>
      ({ ...params, selected_cell: 'c', model: params.product, label: 'echo a; echo ' + params.product, fixed: '${DD}' })`,
    'cells/c/run.js': `export default ({ params, machine, request }) => ({
      plain: JSON.stringify([params.product, machine.product]) === '["R640; x","R640; x"]',
      list: [{ loud: params.product.toUpperCase() }], part: params.product.split(' ')[0],
      agent: request.headers['user-agent'], copy: params.cell, own: 'true && ${DD}' })`,
    'cells/c/run.njk': script(
      ...['params.model', 'params.label', 'params.fixed', 'params.cell', 'params.product'],
      ...['plain', 'list[0].loud', 'part', 'agent', 'copy', 'own'],
    ),
  })
  const { cellUrl } = await site.boot({ ...MACHINE, note: ' ' })
  const { text } = await site.get(cellUrl.replace('/boot?', '/run?'), { headers: { 'user-agent': '$(x)' } })
  t.strictSame(lines(text), [
    ...["'R640; x'", "echo a; echo 'R640; x'", DD, DD, "'R640; x'"],
    ...['true', "'R640; X'", "'R640;'", "'$(x)'", DD, `true && ${DD}`],
  ])
})
