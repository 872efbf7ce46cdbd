import { Counter, Gauge, Registry } from 'prom-client'
import { packageVersion } from '../base/package-info.js'
import { SECOND } from '../base/time.js'
import { EVENT_KINDS, STAGE_KINDS, stageOf, STAGES } from '../events/kinds.js'
import { linkView, poolViews } from './status.js'
import type { InspectedServer } from './subject.js'

type Sample = readonly [labels: Record<string, string>, value: number]
type Add = (name: string, help: string, samples: number | readonly Sample[]) => void

function labelled(label: string, counts: Readonly<Record<string, number>>): Sample[] {
  return Object.entries(counts).map(([value, count]) => [{ [label]: value }, count])
}

/** Every known value is there from the start, so that its first rise shows as one. */
function tally(known: readonly string[], seen: readonly string[]): Record<string, number> {
  const counts = Object.fromEntries(known.map((value) => [value, 0]))
  for (const value of seen) counts[value] = (counts[value] ?? 0) + 1
  return counts
}

/** Prometheus's text format. Between scrapes only plain numbers are kept, which costs a boot next to nothing. */
export async function metricsOf(
  appliance: InspectedServer,
  startedAt: number,
  events: ReadonlyMap<string, number>,
): Promise<{ type: string; text: string }> {
  const registry = new Registry()
  const add: Add = (name, help, given) => {
    const samples: readonly Sample[] = typeof given === 'number' ? [[{}, given]] : given
    if (!samples[0]) return
    const options = { name, help, labelNames: Object.keys(samples[0][0]), registers: [registry] }
    const metric = name.endsWith('_total') ? new Counter(options) : new Gauge(options)
    for (const [labels, value] of samples) metric.inc(labels, value)
  }
  const { live, webhooks, syslog } = appliance
  const links = appliance.links.map(linkView)
  const { user, system } = process.cpuUsage()
  const stored = await addStored(appliance, add).then(
    () => true,
    () => false,
  )

  add('zygote_build_info', 'The version that is running.', [[{ version: packageVersion() }, 1]])
  add(
    'zygote_healthy',
    '1 if /healthz answers 200 and the store can be read.',
    Number(stored && appliance.troubles().length === 0),
  )
  add('zygote_config_errors', "Errors that keep the site's files from being in force.", live.errors.length)
  add(
    'zygote_events_total',
    'Events since the start, by kind.',
    labelled('kind', { ...tally(EVENT_KINDS, []), ...Object.fromEntries(events) }),
  )
  add(
    'zygote_link_carrier',
    '1 if the interface is served and has a carrier.',
    links.map(({ name, carrier }) => [{ interface: name }, Number(carrier)]),
  )
  add(
    'zygote_dhcp_rivals',
    'Other DHCP servers seen on an interface.',
    links.map(({ name, mode, rivals }) => [{ interface: name, mode }, rivals.length]),
  )
  add('zygote_webhook_events_total', 'Webhook events, by outcome.', labelled('outcome', webhooks.counts))
  add('zygote_syslog_lines_total', 'Syslog lines, by outcome.', labelled('outcome', syslog.counts))
  add('process_start_time_seconds', 'When the server started.', Math.floor(startedAt / SECOND))
  add('process_cpu_seconds_total', 'Processor time used.', (user + system) / 1e6)
  add('process_resident_memory_bytes', 'Resident memory.', process.memoryUsage.rss())
  return { type: registry.contentType, text: await registry.metrics() }
}

async function addStored(appliance: InspectedServer, add: Add): Promise<void> {
  const { store } = appliance.core
  const [machines, last, open, pools] = await Promise.all([
    store.machines(),
    store.lastEvents(STAGE_KINDS),
    store.jobs('open'),
    poolViews(appliance),
  ])
  const stages = machines.map(({ id }) => stageOf(last.get(id) ?? { kind: '' }) ?? 'none')
  add(
    'zygote_machines',
    'Known machines, by their last stage.',
    labelled('stage', tally([...STAGES, 'none'], stages)),
  )
  add(
    'zygote_jobs',
    'Jobs in queues, by state. A failed one holds its queue.',
    labelled(
      'state',
      tally(
        ['queued', 'running', 'failed'],
        open.map(({ state }) => state),
      ),
    ),
  )
  add(
    'zygote_pool_addresses',
    "A pool's addresses, by state.",
    pools.flatMap((pool) =>
      (['leased', 'offered', 'unusable', 'free'] as const).map((state): Sample => [
        { network: pool.network, state },
        pool[state],
      ]),
    ),
  )
}
