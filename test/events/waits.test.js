import t from 'tap'
import { waitOf } from '../../dist/events/waits.js'
import { dhcpServer, mac } from '../support/decisions.js'
import { dell, historySite } from '../support/history-site.js'

const BIOS = { 60: 'PXEClient:Arch:00000', 93: Buffer.of(0, 0) }

/** With every sentence replaced, so that only the fields can decide. */
const stored = (events) =>
  events.map(({ kind, level, data }, at) => ({ at, kind, level, data, message: '?' }))

t.test('what a machine should do next follows from fields, whatever its files are called', async (t) => {
  for (const loader of ['plain.kpxe', 'my loader.kpxe', 'a with b, to c.kpxe']) {
    const server = await dhcpServer(t, {
      more: `rules: [{ match: { platform: bios }, loader: "${loader}" }]`,
      files: { [`assets/${loader}`]: 'a loader' },
    })
    const request = { mac: mac(1), options: BIOS }
    const [offer, lease] = [await server.ask(request), await server.lease(request)]
    t.equal(offer.event.data.boot.file, loader)
    t.equal(waitOf({ facts: {} }, stored([offer.event])).step, 'request')
    t.equal(waitOf({ facts: {} }, stored([offer.event, lease.event])).step, 'tftp', loader)
  }
})

t.test('the API carries the fields beside the message, and bounds both', async (t) => {
  const site = await historySite(t)
  await site.burn(dell(1), 'fail', { message: `two\nlines ${'x'.repeat(1990)}` })
  const { events } = await site.api('/machines/CN1/history')
  const message = `two lines ${'x'.repeat(1990)}`
  t.strictSame(
    events.map(({ data }) => data),
    [
      { type: 'job-started', job: 1, cell: 'burnin', attempt: 1, attempts: 3 },
      { type: 'cell', template: 'burnin/boot', status: 200 },
      { type: 'job-ended', job: 1, cell: 'burnin', outcome: 'failed', message },
    ],
  )
  t.equal(events[2].message, `Failed job 1 (burnin): ${message}`.slice(0, 2000))
})
