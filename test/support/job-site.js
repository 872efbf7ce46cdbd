// A site whose cells show the params, job and machine that they were rendered with.
import { serve } from './site.js'

const SHOW = '{{ { params: params, job: job, machine: machine } | dump }}'
export const SITE = {
  'config/cells.yml':
    'index:\n  cells:\n    burnin: { until: done, attempts: 2, args: { a: cell, b: cell, c: cell, d: cell } }\n    needy: { files: { kernel: { path: /absent } } }',
  'config/zygote.yml':
    'hosts:\n  - { name: Node-1, mac: "52:54:00:00:00:01", args: { b: host, c: host, d: host } }',
  'cells/burnin/boot.njk': SHOW,
  'cells/install/boot.njk': SHOW,
  'cells/install/seed.njk': '{{ cell_url("burnin/boot", { x: "a b" }) }}',
  'cells/broken/boot.njk': '#!ipxe\n{{ params.absent }}',
  'cells/needy/boot.njk': '#!ipxe\n',
}
export const ONE = {
  mac: '52:54:00:00:00:01',
  manufacturer: 'Dell Inc.',
  serial: 'SN1',
  uuid: '11111111-2222-3333-4444-555555555555',
  asset: 'Tag 9',
}

export async function jobSite(t, files = SITE) {
  const site = await serve(t, files)
  return {
    ...site,
    add: (machine, cell, more) => site.post('/api/jobs', { json: { jobs: [{ machine, cell, ...more }] } }),
    states: async (machine = 'node-1') =>
      (await site.get(`/api/jobs?machine=${machine}`)).json.map(({ cell, state }) => `${cell} ${state}`),
    run: async (identity = ONE) => JSON.parse((await site.boot(identity)).cell.text),
  }
}
