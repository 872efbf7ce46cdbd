import { setMaxListeners } from 'node:events'
import { join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import { ZygoteError } from '../base/errors.js'
import { Secrets } from '../base/hidden.js'
import { InFlight } from '../base/in-flight.js'
import { createLogger, withoutSecrets } from '../base/log.js'
import { Networks } from '../dhcp/networks.js'
import { Responder } from '../dhcp/responder.js'
import { UpstreamCache } from '../download/cache.js'
import { StallWatch } from '../events/stall-watch.js'
import { Webhooks } from '../events/webhooks.js'
import { adminToken, type AdminToken } from '../http/admin/admin-token.js'
import { identityView, jobView } from '../http/admin/views.js'
import { httpApplication } from '../http/application.js'
import { HttpListeners } from '../http/server/listeners.js'
import { readTls } from '../http/server/tls.js'
import { upgradeJobs } from '../jobs/corrections.js'
import { Images } from '../media/images/images.js'
import { loadLibc, type Libc } from '../net/libc.js'
import { credentialsIn, spellingsOf } from '../site/credentials.js'
import { LiveSite } from '../site/live-site.js'
import { sitePaths } from '../site/paths.js'
import { planServer, type Plan, type ServerOptions } from '../site/server-options.js'
import type { Site } from '../site/site.js'
import { openStore } from '../store/open.js'
import { SyslogReceiver } from '../syslog/receiver.js'
import { adminServices } from './admin-services.js'
import { createCore, type Core } from './core.js'
import { ServedLink } from './served-link.js'

/** Time for the first probes of the pools to be answered. */
const PROBE_SETTLE_MS = 50

/** Time for the last events to be delivered when the server stops. */
const WEBHOOK_GRACE_MS = 2000

/** Time for the transfers that a stop has cut off to be recorded. */
const LAST_EVENTS_MS = 250

/** The parts of a running server, wired together. */
export class Appliance {
  readonly token: AdminToken
  readonly libc: Libc | undefined
  readonly networks: Networks
  readonly responder: Responder
  readonly http: HttpListeners
  readonly links: readonly ServedLink[]
  readonly syslog: SyslogReceiver
  readonly webhooks: Webhooks
  readonly images: Images
  private readonly stalls: StallWatch
  private readonly cache: UpstreamCache
  private readonly stopping = new AbortController()
  private readonly requests = new InFlight()
  private ready = false

  private constructor(
    readonly core: Core,
    readonly live: LiveSite,
    private readonly plan: Plan,
    token: string | undefined,
    secrets: Secrets,
  ) {
    const { state } = core.site().paths
    const libc = (this.libc = loadLibc())
    if (!libc && plan.links.length > 1) {
      throw new ZygoteError(
        'Serving several interfaces needs the optional package koffi, so install Zygote with it or name only one --interface.',
      )
    }
    this.token = adminToken(state, token)
    secrets.learn(spellingsOf([this.token.value]))
    // Each open dashboard and each call to a BMC listens to it.
    setMaxListeners(0, this.stopping.signal)
    this.cache = new UpstreamCache(join(state, 'cache'), core.log, core.clock)
    this.images = new Images(core.site().paths, core.log, this.stopping.signal)
    const application = httpApplication({
      services: core,
      token: this.token.value,
      cache: this.cache,
      images: this.images,
      libc,
      requests: this.requests,
      troubles: () => this.troubles(),
      admin: adminServices(this, this.stopping.signal),
    })
    const http = (this.http = new HttpListeners(plan.port, application, core.log, readTls(core.site())))
    const networks = (this.networks = new Networks(core))
    const responder = (this.responder = new Responder(core))
    this.syslog = new SyslogReceiver({ machines: core.machines, clock: core.clock, secrets })
    const syslog = core.site().settings.syslog ? this.syslog : undefined
    this.links = plan.links.map(
      (settings) =>
        new ServedLink({
          name: settings.interface,
          settings,
          core,
          libc,
          networks,
          responder,
          http,
          syslog,
          share: plan.share,
        }),
    )
    this.stalls = new StallWatch(core)
    this.webhooks = new Webhooks({
      site: core.site,
      eventLog: core.eventLog,
      log: core.log,
      clock: core.clock,
      secrets,
      describe: (machine, job) => ({
        machine: machine ? identityView(core, machine) : null,
        job: job ? jobView(job, machine ? core.eventLog.nameOf(machine) : job.target) : null,
      }),
    })
  }

  /** Resolves once everything is being served. If it rejects, nothing is left open. `adapt` alters each version of the site. */
  static async start(options: ServerOptions, adapt?: (site: Site) => Site): Promise<Appliance> {
    const secrets = new Secrets()
    const log = withoutSecrets(
      options.log || createLogger(options.log === false ? { level: 'silent' } : {}),
      secrets,
    )
    const paths = sitePaths(options)
    const live = new LiveSite(paths, log, { secrets, adapt })
    const plan = planServer(options, live.current())
    secrets.learn(spellingsOf(credentialsIn(plan.store)))
    const store = await openStore({ folder: paths.state, url: plan.store, log })
    let appliance: Appliance | undefined
    try {
      const core = createCore({
        site: live.current,
        freshSite: live.refresh,
        hostErrors: () => live.hostErrors,
        store,
        log,
        clock: options.clock ?? Date.now,
        identifier: options.identifier,
        threads: true,
      })
      appliance = new Appliance(core, live, plan, options.token, secrets)
      await appliance.open()
      return appliance
    } catch (error) {
      await (appliance ? appliance.close(0) : store.close())
      throw error
    }
  }

  /** What keeps the server from doing its whole job. */
  troubles(): string[] {
    if (!this.ready) return ['Zygote is starting or stopping.']
    const gone = this.links.flatMap((link) =>
      link.serving ? [] : [`The interface ${link.name} or its address has gone.`],
    )
    return [...gone, ...[this.core.store.trouble() ?? []].flat()]
  }

  async close(graceMs: number): Promise<void> {
    this.ready = false
    this.live.close()
    this.stopping.abort()
    const began = performance.now()
    await Promise.all([
      this.http.close(graceMs),
      this.stalls.close(),
      ...this.links.map((link) => link.close(graceMs)),
    ])
    for (const work of [this.requests, this.core.machines.recording]) await work.settled(LAST_EVENTS_MS)
    await this.webhooks.close(Math.min(WEBHOOK_GRACE_MS, Math.max(0, began + graceMs - performance.now())))
    this.networks.close()
    this.cache.close()
    this.core.code.close()
    this.core.jinja.close()
    await this.core.store.close()
  }

  private async open(): Promise<void> {
    const { plan, core, links } = this
    await upgradeJobs(core)
    for (const address of plan.listen) await this.http.listen(address)
    for (const link of links) await link.open()
    if (links.length > 0)
      await Promise.all(plan.relayed.map((settings) => this.networks.addRelayed(settings)))
    await Promise.all(links.map((link) => link.begin()))
    const isProbing = this.networks.all.some((network) => network.pool.probing)
    await Promise.all([isProbing && delay(PROBE_SETTLE_MS), this.live.watch(core)])
    this.ready = true
  }
}
