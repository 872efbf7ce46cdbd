import { setImmediate as nextTurn } from 'node:timers/promises'
import { groupBy } from '../../base/group-by.js'
import { hostsOf } from '../../machines/identity/hosts.js'
import { inQueueOrder } from '../../machines/identity/queue.js'
import type { Subject } from '../../machines/selection/keys.js'
import { where } from '../../machines/selection/where.js'
import { hostIdentifiers, hostKeys, type Host } from '../../site/hosts.js'
import { otherNames } from '../../store/records.js'
import type { MachineView, SelectionView } from './api-types.js'
import { allMachineViews, queueView, SLICE } from './machine-views.js'
import type { AdminServices } from './services.js'
import { hostView } from './views.js'

/** The machines that meet every condition, and the listed hosts that do and have not been seen. */
export async function select(services: AdminServices, conditions: readonly string[]): Promise<SelectionView> {
  const { store, inventories } = services
  const { hosts } = services.site()
  const [views, machines, open, reported] = await Promise.all([
    allMachineViews(services),
    store.machines(),
    store.jobs('open'),
    inventories.all(),
  ])
  const byId = new Map(machines.map((machine) => [machine.id, machine]))
  const idOf = (host: Host): string | undefined => hostIdentifiers(host)[0]
  const seen = new Set<string | undefined>([undefined])
  const subjects: (Subject & { readonly view?: MachineView })[] = views.flatMap((view) => {
    const machine = byId.get(view.id)
    if (!machine) return []
    const listed = hostsOf(hosts, machine)
    for (const host of listed) seen.add(idOf(host))
    return { ...view, view, machine, host: listed[0], inventory: reported.get(view.id) }
  })
  const jobs = groupBy(open, (job) => (job.pin === undefined ? [job.key, ...otherNames(job)] : []))
  for (let index = 0; index < hosts.size; index++) {
    if (index % SLICE === 0) await nextTurn()
    const host = hosts.at(index)
    if (seen.has(idOf(host))) continue
    const own = new Set(hostKeys(host).flatMap((key) => jobs.get(key) ?? []))
    subjects.push({ name: host.name ?? idOf(host) ?? '', host, queue: queueView(inQueueOrder([...own]), []) })
  }
  const matched = where(subjects, conditions)
  return {
    machines: matched.flatMap(({ view }) => view ?? []),
    unseen: matched.flatMap(({ view, host }) => (host && !view ? hostView(host) : [])),
  }
}
