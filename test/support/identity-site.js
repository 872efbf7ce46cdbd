// A site with a `wipe` to queue, and short ways to say who boots.
import { serve, until, writeFiles } from './site.js'

export const mac = (n) => `52:54:00:00:00:${n.toString(16).padStart(2, '0')}`
export const uuid = (n) => `4c4c4544-0042-1000-8000-c0c04f4e33${n.toString(16).padStart(2, '0')}`

const CELLS = {
  'config/cells.yml': 'index: { cells: { secret: { private: true }, burnin: { until: done } } }',
  'cells/wipe/boot.njk': '#!ipxe\necho {{ job.done_url }}\n',
  'cells/burnin/boot.njk': '#!ipxe\necho {{ job.done_url }}\n',
  'cells/secret/boot.njk': '#!ipxe\n',
  'cells/leaf/config.njk': '{ "name": "{{ params.tag }}" }\n',
}

const yaml = (hosts) => ({ 'config/zygote.yml': JSON.stringify({ hosts }) })

export async function identitySite(t, hosts = [], files = {}) {
  let skipped = 0
  const site = await serve(t, { ...CELLS, ...yaml(hosts), ...files }, { clock: () => Date.now() + skipped })
  return Object.assign(site, {
    skip: (ms) => (skipped += ms),
    add: async (machine, cell = 'wipe', more = {}) =>
      (await site.post('/api/jobs', { json: { jobs: { machine, cell, ...more } } })).json,
    jobs: async (machine) => (await site.get(`/api/jobs${machine ? `?machine=${machine}` : ''}`)).json,
    machines: async () => (await site.get('/api/machines')).json,
    /** The cell that a machine is sent to. Its firmware is asked for everything, as the entry script does. */
    runs: async (port, facts = {}) =>
      (await site.boot({ mac: mac(port), serial: '', 'board-serial': '', uuid: '', ...facts })).selected,
    async setHosts(others) {
      const reloads = () => site.log.lines.filter(({ msg }) => /^Reloaded/.test(msg)).length
      const before = reloads()
      writeFiles(site.dir, yaml(others))
      await until('the reload', () => reloads() > before)
    },
    /** Runs the last command that a sentence names. */
    settle: (sentence, verb = '') =>
      site.cli(...[...sentence.matchAll(new RegExp(`\`zygote (${verb}[^\`]+)\``, 'g'))].at(-1)[1].split(' ')),
  })
}
