import type { Logger } from '../base/log.js'
import type { Clock } from '../base/time.js'
import { Boots } from '../boot/boots.js'
import { Callers } from '../boot/callers.js'
import { Loaders } from '../boot/loaders.js'
import { Upstream } from '../download/upstream.js'
import { EventLog } from '../events/event-log.js'
import { Queues } from '../jobs/queues.js'
import { machineName } from '../machines/assignment.js'
import { Machines } from '../machines/machines.js'
import { Cells } from '../render/cells.js'
import type { UpstreamClient } from '../render/handler.js'
import { Menus } from '../render/menu.js'
import { Templates } from '../render/templates.js'
import type { IdentifierHook } from '../site/hooks/identifier.js'
import { SiteCode } from '../site/hooks/site-code.js'
import type { CurrentSite, FreshSite } from '../site/site.js'
import type { Store } from '../store/store.js'
import { Switches } from '../switches/switches.js'

export interface CoreOptions {
  readonly site: CurrentSite
  /** As `site`, but looks for edits first. */
  readonly freshSite?: FreshSite
  readonly store: Store
  readonly log: Logger
  readonly clock: Clock
  readonly identifier?: IdentifierHook | undefined
}

/** All of Zygote that has no socket. The server puts protocols around it; `render` and `check` use it bare. */
export interface Core extends CoreOptions {
  readonly eventLog: EventLog
  readonly machines: Machines
  readonly queues: Queues
  readonly callers: Callers
  readonly boots: Boots
  readonly loaders: Loaders
  readonly code: SiteCode
  readonly templates: Templates
  readonly menus: Menus
  readonly cells: Cells
  readonly switches: Switches
}

export function createCore(options: CoreOptions): Core {
  const { site, freshSite = () => Promise.resolve(site()), store, log, clock, identifier } = options
  const eventLog = new EventLog(store, (machine) => machineName(site(), machine), log, clock)
  const machines = new Machines(store, site, eventLog, clock)
  const queues = new Queues({ store, site, freshSite, machines, eventLog, clock })
  const callers = new Callers(store, machines)
  const code = new SiteCode(site, log)
  const templates = new Templates(site().paths, log)
  const parts: Omit<Core, 'switches'> = {
    ...options,
    eventLog,
    machines,
    queues,
    callers,
    code,
    templates,
    boots: new Boots({ store, site, machines, queues, callers, eventLog, code, clock, identifier }),
    loaders: new Loaders(site, clock),
    menus: new Menus(site, clock),
    cells: new Cells({
      site,
      templates,
      code,
      queues,
      eventLog,
      callers,
      upstreams: (signal) => upstreamClients(site, signal),
    }),
  }
  return { ...parts, switches: new Switches(parts) }
}

/** Calls end when the handler's time is up. */
function upstreamClients(site: CurrentSite, signal: AbortSignal): Record<string, UpstreamClient> {
  const clients = Object.entries(site().settings.upstreams).map(
    ([name, settings]): [string, UpstreamClient] => {
      const upstream = new Upstream(name, settings)
      const client: UpstreamClient = {
        fetch: (path, init) => upstream.fetch(path, { signal, ...init }),
        json: (path, init) => upstream.json(path, { signal, ...init }),
        text: (path, init) => upstream.text(path, { signal, ...init }),
      }
      return [name, client]
    },
  )
  return Object.fromEntries(clients)
}
