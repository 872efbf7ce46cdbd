// A site on loopback, and switches that come to it with a lease from another server.
import { PLATFORMS } from '../../dist/switches/platforms.js'
import { serve } from './site.js'

export const FILES = {
  'cells/leaf/config.njk': '{{ params.text or "hostname " + params.tag }}\n',
  'cells/broken/config.njk': 'hostname a\nasn {{ params.asn }}\n',
  'cells/empty/config.njk': '{% if false %}x{% endif %}\n',
  'cells/server/boot.njk': '#!ipxe\n',
  'cells/own/config.njk': 'hostname own\n',
  'cells/own/nxos.njk': '#!/bin/env python3\nprint("{{ ztp.config_url }} {{ ztp.image_url }}")\n',
  'cells/own/onie.njk': '#!/bin/sh\nwget {{ ztp.image_url }}\n',
  'cells/calls-home/config.njk': 'on-boot curl -d "" {{ job.done_url }}\n',
  'config/cells.yml': 'index: { cells: { nos: { args: { image: nos-2.0.0.bin } } } }',
  'config/zygote.yml': 'hosts: [{ name: listed, serial: LISTED1, cell: leaf, args: { tag: listed } }]',
  'assets/nos-2.0.0.bin': 'the image',
  'assets/updater': 'a newer ONIE',
}
export const IMAGE = { image: 'nos-2.0.0.bin' }

export async function switchSite(t, files = FILES) {
  let now = Date.now()
  let count = 0
  const site = await serve(t, files, { clock: () => now })

  /** A new switch, with these jobs in its queue. */
  async function aSwitch(platform, ...entries) {
    const digits = `02000000${String(++count).padStart(4, '0')}`
    const queue = async (entry) => {
      const { cell = 'leaf', until: end, ...params } = entry
      const added = await site.post('/api/jobs', {
        json: { jobs: { machine: digits, cell, until: end, params: { tag: 'a', ...params } } },
      })
      if (added.status !== 200) throw new Error(added.text)
    }
    for (const entry of entries) await queue(entry)
    const get = (file, options, as = platform) => site.get(`/ztp/${as}/${digits}/${file}`, options)
    return {
      digits,
      queue,
      get,
      first: (options, as = platform) => get(PLATFORMS[as].entry, options, as),
      jobs: async () =>
        (await site.get(`/api/jobs?machine=${digits}&ended=true`)).json.toSorted((a, b) => a.id - b.id),
      async states() {
        return (await this.jobs()).map(({ state }) => state).join()
      },
    }
  }

  return { site, aSwitch, passMinutes: (minutes) => (now += minutes * 60_000) }
}
