import { isInventory } from '../../base/inventory.js'
import type { Params } from '../../base/params.js'
import { SECOND } from '../../base/time.js'
import type { Job } from '../../store/records.js'
import type { Store } from '../../store/store.js'
import { differences, type Difference } from './differences.js'

/** A machine's latest inventory. */
export interface Inventory {
  readonly job: number
  readonly at: number
  readonly result: Params
  readonly differences: readonly Difference[]
}

type ById = ReadonlyMap<string, Inventory>

/** Inventories are the results of jobs that have ended. Those are many, so what was found among them is kept a while. */
export class Inventories {
  private kept: { readonly found: Promise<ById>; until: number } | undefined

  constructor(private readonly store: Pick<Store, 'jobs' | 'machinesNamed'>) {}

  /** By the machine's id. */
  all(): Promise<ById> {
    const began = performance.now()
    if (this.kept && began < this.kept.until) return this.kept.found
    const kept = (this.kept = { found: this.read(), until: Infinity })
    kept.found.then(
      // Only another appliance's inventories wait this long.
      () => (kept.until = performance.now() + 2 * SECOND + 50 * (performance.now() - began)),
      () => (kept.until = 0),
    )
    return kept.found
  }

  outdate(): void {
    this.kept = undefined
  }

  private async read(): Promise<ById> {
    const latest = new Map<string, Job & { readonly result: Params }>()
    for (const job of await this.store.jobs('ended')) {
      const { machine, result, endedAt = 0 } = job
      if (machine === undefined || job.state !== 'done' || !isInventory(result)) continue
      if (endedAt >= (latest.get(machine)?.endedAt ?? 0)) latest.set(machine, { ...job, result })
    }
    // A machine that has been forgotten is nobody's peer.
    const known = latest.size > 0 ? await this.store.machinesNamed([...latest.keys()]) : []
    const jobs = known.flatMap(({ id }) => latest.get(id) ?? [])
    const odd = differences(jobs.map(({ result }) => result))
    return new Map(
      jobs.map(({ id, machine = '', endedAt = 0, result }) => [
        machine,
        { job: id, at: endedAt, result, differences: odd.get(result) ?? [] },
      ]),
    )
  }
}
