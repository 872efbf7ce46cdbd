import type { Appliance } from './appliance.js'
import type { Controls } from '../http/admin/controls.js'
import type { Power } from '../power/power.js'

/** Each part is loaded on first use, so that a server which only boots machines does not carry it. */
export function controlsOf(appliance: Appliance, stopping: AbortSignal): Controls {
  const { core } = appliance
  const startedAt = core.clock()
  const events = new Map<string, number>()
  core.eventLog.listen(({ kind }) => events.set(kind, (events.get(kind) ?? 0) + 1))
  let explainer: Promise<Controls['explain']> | undefined
  let power: Promise<Power> | undefined

  const loadExplainer = async (): Promise<Controls['explain']> =>
    (await import('../diagnose/explain.js')).createExplainer(appliance)
  const loadPower = async (): Promise<Power> =>
    new (await import('../power/power.js')).Power({
      ...core,
      stopping,
      segments: () =>
        appliance.networks.all.map((network) => ({
          name: network.name,
          subnet: network.subnet,
          link: appliance.links.find(({ serving }) => serving?.network === network)?.serving?.link,
        })),
    })

  return {
    stopping,
    status: async () => (await import('../diagnose/status.js')).statusOf(appliance, startedAt),
    explain: async (name, firmware) => (await (explainer ??= loadExplainer()))(name, firmware),
    urlFor: async (name) => (await import('../diagnose/location.js')).urlFor(appliance, name),
    metrics: async () => (await import('../diagnose/metrics.js')).metricsOf(appliance, startedAt, events),
    power: async (name, asked) => (await (power ??= loadPower())).change(name, asked),
  }
}
