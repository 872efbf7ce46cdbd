import type { Logger } from '../../base/log.js'
import type { Clock } from '../../base/time.js'
import type { Boots } from '../../boot/boots.js'
import type { Callers } from '../../boot/callers.js'
import type { IsoBoots } from '../../boot/iso-boots.js'
import type { Loaders } from '../../boot/loaders.js'
import type { EventLog } from '../../events/event-log.js'
import type { Queues } from '../../jobs/queues.js'
import type { Machines } from '../../machines/machines.js'
import type { Cells } from '../../render/cells.js'
import type { Menus } from '../../render/menu.js'
import type { CurrentSite } from '../../site/site.js'
import type { Store } from '../../store/store.js'
import type { Switches } from '../../switches/switches.js'

/** All that the routes which are open to the boot network can reach. */
export interface BootServices {
  readonly site: CurrentSite
  readonly store: Pick<Store, 'lastErrors'>
  readonly machines: Pick<Machines, 'peek' | 'recordAt'>
  readonly boots: Pick<Boots, 'start' | 'peek' | 'next'>
  readonly callers: Pick<Callers, 'find' | 'byToken'>
  readonly queues: Pick<Queues, 'report' | 'late' | 'advance'>
  readonly isoBoots: Pick<IsoBoots, 'admits'>
  readonly menus: Menus
  readonly cells: Pick<Cells, 'serve' | 'render' | 'has' | 'checkAccess'>
  readonly loaders: Pick<Loaders, 'find'>
  readonly switches: Pick<Switches, 'serve' | 'peek' | 'reported'>
  readonly eventLog: Pick<EventLog, 'record'>
  readonly log: Logger
  readonly clock: Clock
}
