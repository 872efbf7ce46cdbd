import type { Logger } from '../base/log.js'
import type { Clock } from '../base/time.js'
import { Boots } from '../boot/boots.js'
import { Callers } from '../boot/callers.js'
import { IsoBoots } from '../boot/iso-boots.js'
import { Loaders } from '../boot/loaders.js'
import { upstreamClients } from '../download/upstream-clients.js'
import { EventLog } from '../events/event-log.js'
import { Queues, type QueuesOptions } from '../jobs/queues.js'
import { machineName } from '../machines/assignment.js'
import { Machines } from '../machines/machines.js'
import { cellTask } from '../render/cell-task.js'
import { Cells } from '../render/cells.js'
import { Jinja } from '../render/jinja/jinja.js'
import { Menus } from '../render/menu.js'
import { Templates } from '../render/templates.js'
import type { IdentifierHook } from '../site/hooks/identifier.js'
import { SiteCode } from '../site/hooks/site-code.js'
import { Threads } from '../site/hooks/thread/threads.js'
import type { CurrentSite, FreshSite } from '../site/site.js'
import type { Store } from '../store/store.js'
import { Checksums } from '../switches/checksums.js'
import { Switches } from '../switches/switches.js'

export interface CoreOptions {
  readonly site: CurrentSite
  /** As `site`, but looks for edits first. */
  readonly freshSite?: FreshSite
  readonly hostErrors?: QueuesOptions['hostErrors']
  readonly store: Store
  readonly log: Logger
  readonly clock: Clock
  readonly identifier?: IdentifierHook | undefined
  /** Run the site's code in worker threads, which `code.close()` ends. */
  readonly threads?: boolean
}

/** All of Zygote that has no socket. The server puts protocols around it; `render` and `check` use it bare. */
export interface Core extends CoreOptions {
  readonly eventLog: EventLog
  readonly machines: Machines
  readonly queues: Queues
  readonly callers: Callers
  readonly boots: Boots
  readonly isoBoots: IsoBoots
  readonly loaders: Loaders
  readonly code: SiteCode
  readonly templates: Templates
  readonly jinja: Jinja
  readonly menus: Menus
  readonly cells: Cells
  readonly checksums: Checksums
  readonly switches: Switches
}

export function createCore(options: CoreOptions): Core {
  const { site, freshSite = () => Promise.resolve(site()), store, log, clock, identifier } = options
  const eventLog = new EventLog(store, (machine) => machineName(site(), machine), log, clock)
  const machines = new Machines(store, site, eventLog, clock)
  const { hostErrors = () => [] } = options
  const queues = new Queues({ store, site, freshSite, hostErrors, machines, eventLog, clock })
  const callers = new Callers(store, machines)
  const templates = new Templates(site().paths, log)
  const jinja = new Jinja(site)
  const threads = options.threads
    ? new Threads({
        entry: new URL('./site-thread.js', import.meta.url),
        data: site().paths,
        answer: (name) => templates.goodSource(name),
        log,
      })
    : undefined
  const code = new SiteCode(site, log, threads)
  const isoBoots = new IsoBoots(clock)
  const parts: Omit<Core, 'switches'> = {
    ...options,
    eventLog,
    machines,
    queues,
    callers,
    isoBoots,
    code,
    templates,
    jinja,
    boots: new Boots({ store, site, machines, queues, callers, eventLog, code, clock, identifier }),
    loaders: new Loaders(site, clock),
    checksums: new Checksums(),
    menus: new Menus(site, clock),
    cells: new Cells({
      site,
      templates,
      jinja,
      code,
      queues,
      eventLog,
      callers,
      isoBoots,
      task: cellTask(templates, upstreamClients),
    }),
  }
  return { ...parts, switches: new Switches(parts) }
}
