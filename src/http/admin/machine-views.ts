import { setImmediate as nextTurn } from 'node:timers/promises'
import { groupBy } from '../../base/group-by.js'
import { countAt, describeDisks, diskSizes, installedMemory, textAt } from '../../base/inventory.js'
import { STAGE_KINDS, stageOf } from '../../events/kinds.js'
import { waitOf } from '../../events/waits.js'
import { whyWaiting } from '../../jobs/waiting.js'
import { serialKeys } from '../../machines/facts.js'
import { claimantOf } from '../../machines/identity/claims.js'
import { belongsTo, inQueueOrder, queueKeys } from '../../machines/identity/queue.js'
import type { Found } from '../../machines/look-up.js'
import type { Inventory } from '../../machines/selection/inventories.js'
import { powerMethod } from '../../site/bmc.js'
import { otherNames, type Job, type Lease, type Machine, type MachineEvent } from '../../store/records.js'
import type { HistoryView, MachineView } from './api-types.js'
import type { AdminServices } from './services.js'
import { eventView, hostView, identityView, isoTime } from './views.js'

const MOST_TWINS = 10
/** A long list lets DHCP have its turn after this many machines. */
export const SLICE = 500

/** What is read once for a whole list. */
interface Context {
  readonly open: readonly Job[]
  /** Every machine that may share a serial with one in the list. */
  readonly peers: readonly Machine[]
  readonly stages: ReadonlyMap<string, MachineEvent | undefined>
  readonly leases: readonly Lease[]
}

export function queueView(queue: readonly Job[], doubtful: readonly Job[]): MachineView['queue'] {
  const [front] = queue
  const state = !front
    ? 'empty'
    : front.state === 'failed'
      ? 'held'
      : front.state === 'running'
        ? 'running'
        : 'queued'
  return {
    state,
    length: queue.length,
    cell: front?.cell ?? null,
    progress: front?.progress ?? null,
    waiting: [...queue, ...doubtful].map(whyWaiting).find(Boolean) ?? null,
  }
}

function hardwareView({ job, at, result }: Inventory): MachineView['hardware'] {
  return {
    job,
    at: isoTime(at),
    cpu: textAt(result, 'cpu', 'model') ?? null,
    cores: countAt(result, 'cpu', 'cores') ?? null,
    memory: installedMemory(result) ?? null,
    disks: describeDisks(result),
    disk_bytes: diskSizes(result).reduce((sum, size) => sum + size, 0),
    firmware: textAt(result, 'firmware', 'version') ?? null,
  }
}

async function viewsOf(
  services: AdminServices,
  listed: readonly Machine[],
  { open, peers, stages, leases }: Context,
): Promise<MachineView[]> {
  const { hosts } = services.site()
  const jobs = groupBy(open, (job) => job.pin ?? [job.key, ...otherNames(job)])
  const doubts = groupBy(open, ({ doubt }) => doubt?.machine ?? [])
  const bySerial = groupBy(peers, ({ facts }) => serialKeys(facts))
  const inventories = await services.inventories.all()
  const named = leases.filter(({ hostname }) => hostname !== undefined).sort((a, b) => a.expires - b.expires)
  const hostnames = new Map(named.map(({ mac, hostname }) => [mac, hostname]))
  const views: MachineView[] = []
  for (const machine of listed) {
    const { id, facts, lastSeen } = machine
    const who = claimantOf(machine, hosts)
    const filed = new Set([id, ...queueKeys(who).keys].flatMap((key) => jobs.get(key) ?? []))
    const sharing = serialKeys(facts).flatMap((key) => bySerial.get(key)?.slice(0, MOST_TWINS + 1) ?? [])
    const twins = [...new Set(sharing)].filter((other) => other.id !== id).slice(0, MOST_TWINS)
    const last = stages.get(id)
    // These are things that we did, and no sign of the machine.
    const heard = last && !['stall', 'power', 'off'].includes(last.kind) ? last.at : 0
    const [host, inventory] = [who.hosts.at(0), inventories.get(id)]
    const count = views.push({
      ...identityView(services, machine),
      hostname: machine.macs.map((mac) => hostnames.get(mac)).find(Boolean) ?? null,
      host: host ? hostView(host) : null,
      tags: host?.tags ?? [],
      hardware: inventory ? hardwareView(inventory) : null,
      differences: inventory?.differences ?? [],
      last_seen: isoTime(Math.max(lastSeen, heard)),
      stage: (last && stageOf(last)) ?? null,
      stage_at: last ? isoTime(last.at) : null,
      stage_message: last?.message ?? null,
      queue: queueView(
        inQueueOrder([...filed].filter((job) => belongsTo(job, who, hosts))),
        doubts.get(id) ?? [],
      ),
      power: powerMethod(who.hosts[0]?.bmc, services.site().settings.bmc),
      shares_serial_with: twins.map((twin) => twin.macs[0] ?? twin.id),
    })
    if (count % SLICE === 0) await nextTurn()
  }
  return views.sort((a, b) => Number(a.last_seen < b.last_seen) - Number(a.last_seen > b.last_seen))
}

/** In a few queries, however many there are. */
export async function allMachineViews(services: AdminServices): Promise<MachineView[]> {
  const { store } = services
  const [peers, open, stages, leases] = await Promise.all([
    store.machines(),
    store.jobs('open'),
    store.lastEvents(STAGE_KINDS),
    store.leases(),
  ])
  return viewsOf(services, peers, { open, peers, stages, leases })
}

/** For a few machines, at a cost that does not grow with the rest. */
export async function someMachineViews(
  services: AdminServices,
  listed: readonly Machine[],
): Promise<MachineView[]> {
  const { store, machines } = services
  const queues = (await Promise.all(listed.map((machine) => machines.claimant(machine)))).map(queueKeys)
  const [open, peers, stages, leases] = await Promise.all([
    store.jobs('open', {
      keys: queues.flatMap(({ keys }) => keys),
      machine: queues.flatMap(({ machine }) => machine ?? []),
    }),
    store.machinesNamed(
      listed.flatMap(({ facts }) => serialKeys(facts)),
      MOST_TWINS + 1,
    ),
    Promise.all(listed.map(async ({ id }) => [id, (await store.events(id)).findLast(stageOf)] as const)),
    Promise.all(listed.flatMap(({ macs }) => macs.map((mac) => store.leasesOf(mac)))),
  ])
  return viewsOf(services, listed, { open, peers, stages: new Map(stages), leases: leases.flat() })
}

export async function historyView(
  services: AdminServices,
  name: string,
  { machine, host }: Found,
): Promise<HistoryView> {
  const events = machine ? await services.store.events(machine.id) : []
  const [view] = machine ? await someMachineViews(services, [machine]) : []
  const wait = machine && waitOf(machine, events)
  return {
    name: view?.name ?? host?.name ?? name,
    machine: view ?? null,
    events: events.map(eventView),
    waiting: wait
      ? {
          for: wait.awaited,
          since: isoTime(wait.since),
          stalled: wait.recorded || services.clock() >= wait.since + wait.patience,
          symptom: wait.symptom,
          cause: wait.cause,
        }
      : null,
  }
}
