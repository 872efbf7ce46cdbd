import type { EventLog } from '../events/event-log.js'
import { fieldsOf } from '../events/stored.js'
import type { Assignment } from '../machines/assignment.js'
import type { Machines } from '../machines/machines.js'
import type { CurrentSite } from '../site/site.js'
import type { LoaderState, Machine, MachineEvent } from '../store/records.js'
import type { Store } from '../store/store.js'
import type { Firmware } from './firmware.js'
import { isGrubShim, isSigned, isSnponly } from './loader-table.js'
import type { Loaders } from './loaders.js'

// Firmware does not say whether Secure Boot is on, or which build of iPXE can drive its adapter.
// All that shows of either is a loader that never starts.

export interface FailedLoaderOptions {
  readonly site: CurrentSite
  readonly store: Pick<Store, 'events'>
  readonly loaders: Pick<Loaders, 'choose'>
  readonly machines: Pick<Machines, 'update'>
  readonly eventLog: Pick<EventLog, 'record'>
}

/** One failure may be no more than a restart at the wrong moment. */
const TRIES_OF_GRUB = 2

/** What should be known of a machine that is starting a boot. Undefined if its record says that already. */
export async function afterFailedLoader(
  { site, store, loaders }: FailedLoaderOptions,
  machine: Machine,
  { target, ipxe, http }: Firmware,
  { loader }: Assignment,
): Promise<LoaderState | undefined> {
  // One that has never had an address has fetched nothing.
  if (ipxe || loader !== undefined || machine.ip === undefined || !target?.startsWith('efi-'))
    return undefined
  const { secure_boot, snponly } = site().settings.boot
  if (secure_boot !== 'auto' && snponly !== undefined) return undefined
  const failed = failedLoaders(await store.events(machine.id))
  const at = failed.findLastIndex((name) => !isSigned(name))
  const ordinary = failed[at]
  if (ordinary === undefined) return undefined
  if (at < failed.length - 1) {
    const isInVain = machine.secureBoot && failed.slice(at).filter(isGrubShim).length >= TRIES_OF_GRUB
    return isInVain ? { snponlyFailed: machine.snponlyFailed, secureBoot: undefined } : undefined
  }

  const snponlyFailed = snponly === undefined ? isSnponly(ordinary) || undefined : machine.snponlyFailed
  const signed = loaders.choose(target, undefined, { secureBoot: true })
  // That GRUB is of no use to HTTP boot, so there the other build has its turn first.
  const mayBeSecure =
    secure_boot === 'auto' &&
    signed.kind === 'found' &&
    isSigned(signed.name) &&
    !(http && isSnponly(ordinary) && isGrubShim(signed.name))
  const secureBoot = mayBeSecure || machine.secureBoot
  const isKnown = secureBoot === machine.secureBoot && snponlyFailed === machine.snponlyFailed
  return isKnown ? undefined : { snponlyFailed, secureBoot }
}

export async function rememberLoaderState(
  { machines, eventLog }: FailedLoaderOptions,
  machine: Machine,
  state: LoaderState,
): Promise<void> {
  await machines.update(machine, state)
  const isSecureNow = state.secureBoot && !machine.secureBoot
  eventLog.record(machine, isSecureNow ? { type: 'secure-boot', on: true } : { type: 'loader-failed' })
}

/** The loaders that it has fetched since one last came to life, oldest first. */
function failedLoaders(history: readonly MachineEvent[]): string[] {
  return history
    .slice(history.findLastIndex(isSignOfLife) + 1)
    .filter(({ kind }) => kind === 'loader')
    .map((event) => fieldsOf(event).file ?? '')
}

function isSignOfLife(event: MachineEvent): boolean {
  if (event.kind === 'offer') return ['ipxe', 'limited-ipxe'].includes(fieldsOf(event).boot?.client ?? '')
  return ['script', 'menu', 'started', 'cell'].includes(event.kind)
}
