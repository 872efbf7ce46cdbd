import { isInventory } from '../base/inventory.js'
import { modeOf, type InspectedServer } from '../diagnose/subject.js'
import type { AdminServices } from '../http/admin/services.js'
import type { Adoption } from '../machines/adoption/adoption.js'
import { lookUp } from '../machines/look-up.js'
import { Inventories } from '../machines/selection/inventories.js'
import type { Power } from '../power/power.js'
import type { LiveSite } from '../site/live-site.js'
import type { Core } from './core.js'

/** Each part is loaded on first use, so that a server which only boots machines does not carry it. */
export function adminServices(
  server: InspectedServer & { readonly core: Core; readonly live: LiveSite },
  stopping: AbortSignal,
): AdminServices {
  const core: Core = server.core
  const { site, store, machines, queues, eventLog, log, clock } = core
  const startedAt = clock()
  const events = new Map<string, number>()
  eventLog.listen(({ kind }) => events.set(kind, (events.get(kind) ?? 0) + 1))

  let power: Promise<Power> | undefined
  const loadPower = async (): Promise<Power> =>
    new (await import('../power/power.js')).Power({
      ...{ site, store, machines, eventLog, stopping },
      segments: () =>
        server.networks.all.map((network) => ({
          name: network.name,
          subnet: network.subnet,
          link: server.links.find(({ serving }) => serving?.network === network)?.serving?.link,
        })),
    })
  const currentPower = async (): Promise<Power> => {
    // A long list of hosts takes seconds to reload, and a name may mean another machine in it.
    await server.live.refresh()
    return (power ??= loadPower())
  }

  let adoption: Promise<Adoption> | undefined
  const loadAdoption = async (): Promise<Adoption> =>
    new (await import('../machines/adoption/adoption.js')).Adoption({
      ...{ site, store, machines, eventLog, clock, stopping },
      live: server.live,
      subnets: () =>
        server.networks.all.map((network) => ({
          ...network,
          leases: modeOf(server, network) === 'full',
          userOf: (ip, mac) => network.pool.occupancy.userOf(ip, mac),
        })),
    })

  const inventories = new Inventories(store)
  eventLog.listen((_event, _machine, job) => {
    if (isInventory(job?.result)) inventories.outdate()
  })

  return {
    ...{ site, store, machines, queues, inventories, eventLog, log, clock, stopping },
    setHost: async (name, change) => (await (adoption ??= loadAdoption())).set(name, change),
    freshSite: server.live.refresh,
    preflight: async (jobs) => (await import('../diagnose/preflight.js')).preflight(server, jobs),
    status: async () => (await import('../diagnose/status.js')).statusOf(server, startedAt),
    explain: async (name, firmware) =>
      (await import('../diagnose/explain.js')).explain(server, name, firmware),
    metrics: async () => (await import('../diagnose/metrics.js')).metricsOf(server, startedAt, events),
    power: async (name, asked) => (await currentPower()).change(name, asked),
    powerStatus: async (name) => (await currentPower()).status(name),
    async preview(target, machine, params) {
      const found = machine === undefined ? undefined : await lookUp(core, machine, { unseenMac: true })
      const { url } = (await import('../diagnose/location.js')).locate(server, found)
      return (await import('../diagnose/preview.js')).renderPreview(core, { target, machine, params, url })
    },
  }
}
