import { statSync } from 'node:fs'
import { join } from 'node:path'
import { listFolder, versionOf } from '../base/confine.js'
import { messageOf } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import type { SitePaths } from './paths.js'
import { formatProblem, type Problem } from './problems.js'
import { CONFIG_FILES, readSite, type Site } from './site.js'
import { loadSources, TEMPLATE_SUFFIX, type Compilers } from './sources.js'

const POLL_MS = 150
/** Templates and modules are many, so they are looked at less often than the configuration. */
const SOURCES_EVERY_MS = 500

/** The parts that sockets were opened by. */
function startupSettings({ networks, settings: { http, store, syslog } }: Site): string {
  const links = networks.map((network) => [
    network.interface,
    network.address,
    network.subnet,
    network.mode,
    network.range,
    network.probe,
  ])
  return JSON.stringify([links, http.port, http.listen, http.tls, store, syslog])
}

/**
 * A site that follows edits, and keeps the last good configuration through a broken one. It polls,
 * because change notifications miss network file systems and swapped symbolic links.
 */
export class LiveSite {
  /** Why the files on disk are not the configuration in force. */
  errors: readonly Problem[] = []
  private site: Site
  private loaded: string
  private polled: string
  private timer: NodeJS.Timeout | undefined
  private sourcesDueAt = Infinity
  private reported: readonly string[] = []
  private readonly startedWith: string

  /** Throws if the site has an error. */
  constructor(
    private readonly paths: SitePaths,
    private readonly log: Logger,
    private readonly adapt: (site: Site) => Site = (site) => site,
  ) {
    this.loaded = this.polled = this.signature()
    const { site, problems } = readSite(paths)
    problems.throwFirst()
    for (const problem of problems.all) log.warn({}, formatProblem(problem))
    this.site = adapt(site)
    this.startedWith = startupSettings(site)
  }

  readonly current = (): Site => this.site

  /** Also loads templates and modules, now and after each edit, so that a mistake is reported before a machine meets it. */
  async watch(compilers: Compilers): Promise<void> {
    this.timer = setInterval(() => {
      const previous = this.polled
      this.polled = this.signature()
      // A file that is still being written would read as empty or cut short.
      if (this.polled === previous) this.load(previous)
      if (performance.now() >= this.sourcesDueAt) void this.compile(compilers, 20 * SOURCES_EVERY_MS)
    }, POLL_MS).unref()
    // The first time is slow on any site, so it says nothing of the site's size.
    await this.compile(compilers, SOURCES_EVERY_MS)
  }

  /** Looks for edits now, for a request that names something which may have just been added. */
  readonly refresh = (): Site => {
    this.load(this.signature())
    return this.site
  }

  close(): void {
    clearInterval(this.timer)
  }

  private load(signature: string): void {
    if (signature === this.loaded) return
    this.loaded = signature
    try {
      const { site, problems } = readSite(this.paths)
      this.errors = problems.errors
      for (const error of this.errors)
        this.log.error({}, `${formatProblem(error)} The last good configuration is still in force.`)
      if (this.errors.length > 0) return
      this.site = this.adapt(site)
      this.log.info({}, 'Reloaded the configuration')
      for (const problem of problems.all) this.log.warn({}, formatProblem(problem))
      if (startupSettings(site) !== this.startedWith) {
        this.log.warn(
          {},
          'config/zygote.yml changes an interface, subnet, mode, range, port or store, which applies after a restart',
        )
      }
    } catch (error) {
      this.log.error(
        {},
        `Could not reload the configuration, so the last good one is still in force: ${messageOf(error)}`,
      )
    }
  }

  private async compile(compilers: Compilers, longestPause: number): Promise<void> {
    this.sourcesDueAt = Infinity
    const began = performance.now()
    const errors = await loadSources(this.site, compilers).catch(() => [])
    // Templates report their own mistakes as they compile.
    const messages = errors.flatMap(({ place, message }) =>
      place.file.endsWith(TEMPLATE_SUFFIX) ? [] : [message],
    )
    for (const message of messages) if (!this.reported.includes(message)) this.log.error({}, message)
    this.reported = messages
    // A site with very many files is looked at less often.
    const ended = performance.now()
    this.sourcesDueAt = ended + Math.min(SOURCES_EVERY_MS + 100 * (ended - began), longestPause)
  }

  private signature(): string {
    const versions = CONFIG_FILES.map((name) => {
      try {
        const stats = statSync(join(this.paths.config, name), { throwIfNoEntry: false })
        return stats && versionOf(stats)
      } catch (error) {
        return messageOf(error)
      }
    })
    return JSON.stringify([versions, listFolder(this.paths.cells)])
  }
}
