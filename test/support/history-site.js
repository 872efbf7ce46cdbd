// A small site, and machines to boot on it, for the tests of history, monitoring and the dashboard.
import { serve } from './site.js'

export const CELLS = {
  'config/cells.yml': 'index:\n  cells:\n    burnin: { until: done }\n    install: {}\n',
  'cells/burnin/boot.njk': '#!ipxe\necho {{ job.done_url }}\necho {{ job.fail_url }}\n',
  'cells/install/boot.njk':
    '#!ipxe\necho Installing {{ params.sku }} {{ params.release | default("stable") }}\n',
}

/** What the `n`th Dell tells /chain. Its SKU is DEL-CN<n>. */
export function dell(n) {
  const mac = `52:54:00:00:${n.toString(16).padStart(4, '0').replace(/../, '$&:')}`
  return { mac, manufacturer: 'Dell Inc.', serial: `CN${n}`, 'ipxe-platform': 'efi', 'ipxe-arch': 'x86_64' }
}

/** The URL, in a rendered `burnin`, that reports `outcome`. */
export function callback(text, outcome) {
  return new RegExp(`http\\S+/${outcome}`).exec(text)[0]
}

/** As `serve`, with CELLS, a clock that `skip` moves, and shorthands for the API. */
export async function historySite(t, files = {}, options = {}) {
  let skipped = 0
  const site = await serve(t, typeof files === 'string' ? files : { ...CELLS, ...files }, {
    clock: () => Date.now() + skipped,
    ...options,
  })
  return Object.assign(site, {
    skip: (ms) => (skipped += ms),
    api: async (path) => (await site.get(`/api${path}`)).json,
    queue: (machine, cell, more) => site.post('/api/jobs', { json: { jobs: { machine, cell, ...more } } }),
    /** Boots a machine into `burnin`, and reports. */
    async burn(identity, outcome, json = {}) {
      await site.queue(identity.mac, 'burnin')
      return site.post(callback((await site.boot(identity)).cell.text, outcome), { json })
    },
  })
}
