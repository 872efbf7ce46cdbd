import { fieldsOf } from '../events/stored.js'
import type { EventLog } from '../events/event-log.js'
import type { Assignment } from '../machines/assignment.js'
import type { Machines } from '../machines/machines.js'
import type { Machine, MachineEvent } from '../store/records.js'
import type { Store } from '../store/store.js'
import type { CurrentSite } from '../site/site.js'
import type { Firmware } from './firmware.js'
import { isSigned } from './loader-table.js'
import type { Loaders } from './loaders.js'

// Firmware does not say whether Secure Boot is on. All that shows of it is a loader that never starts.

export interface RefusedLoaderOptions {
  readonly site: CurrentSite
  readonly store: Pick<Store, 'events'>
  readonly loaders: Pick<Loaders, 'choose'>
  readonly machines: Pick<Machines, 'update'>
  readonly eventLog: Pick<EventLog, 'record'>
}

/** Whether a machine that is starting a boot must have the signed chain from now on, and has not had it before. */
export async function refusedLoader(
  { site, store, loaders }: RefusedLoaderOptions,
  machine: Machine,
  { target, ipxe }: Firmware,
  { loader }: Assignment,
): Promise<boolean> {
  // One that has never had an address has fetched nothing.
  if (ipxe || machine.secureBoot || machine.ip === undefined || !target?.startsWith('efi-')) return false
  if (site().settings.boot.secure_boot !== 'auto' || loader !== undefined) return false
  const signed = loaders.choose(target, undefined, true)
  if (signed.kind !== 'found' || !isSigned(signed.name)) return false
  const last = (await store.events(machine.id)).findLast(isLoaderOrLife)
  return last?.kind === 'loader' && !isSigned(fieldsOf(last).file ?? '')
}

export async function rememberSecureBoot(deps: RefusedLoaderOptions, machine: Machine): Promise<void> {
  await deps.machines.update(machine, { secureBoot: true })
  deps.eventLog.record(machine, { type: 'secure-boot', on: true })
}

function isLoaderOrLife(event: MachineEvent): boolean {
  if (event.kind === 'offer') return ['ipxe', 'limited-ipxe'].includes(fieldsOf(event).boot?.client ?? '')
  return ['loader', 'script', 'menu', 'started', 'cell'].includes(event.kind)
}
