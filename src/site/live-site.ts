import { setImmediate as nextTurn } from 'node:timers/promises'
import { listFolder } from '../base/confine.js'
import { messageOf } from '../base/errors.js'
import type { Secrets } from '../base/hidden.js'
import type { Logger } from '../base/log.js'
import { plural } from '../base/text.js'
import { credentialsOf, settingsCredentials, spellingsOf } from './credentials.js'
import { fileVersion, HostFileCache } from './host-files/cache.js'
import type { HostFiles } from './host-files/read.js'
import { isoVersions } from './isos/files.js'
import type { SitePaths } from './paths.js'
import { formatProblem, type Problem } from './problems.js'
import { assembleSite, CONFIG_FILES, type Site } from './site.js'
import { inSlices } from './slices.js'
import { cellFiles, compileTemplates, loadSources, type Compilers } from './sources.js'

const POLL_MS = 150
/** Templates and modules are many, so they are looked at less often than the configuration. */
const SOURCES_EVERY_MS = 500
const MOST_LOGGED = 20
/** How often a reload starts over because a file changed while it was being read. */
const MOST_RESTARTS = 2

export interface LiveSiteOptions {
  /** Learns each version's credentials before that version is in force. */
  readonly secrets?: Pick<Secrets, 'learn'>
  /** Alters each version of the site. */
  readonly adapt?: ((site: Site) => Site) | undefined
}

/** The versions of what a site is read from. */
type Signature = Readonly<Record<'config' | 'isos', string>>

function same(a: Signature, b: Signature): boolean {
  return a.config === b.config && a.isos === b.isos
}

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
  /** The same errors, but only while the hosts on disk are not those in force, or cannot be read. Call `refresh` first. */
  hostErrors: readonly Problem[] = []
  private site: Site
  private files: HostFiles
  private loaded: Signature
  private polled: Signature
  private timer: NodeJS.Timeout | undefined
  private loading: Promise<void> | undefined
  private sourcesDueAt = Infinity
  private reported: readonly string[] = []
  private readonly cache: HostFileCache
  private readonly closing = new AbortController()
  private readonly startedWith: string

  /** Throws if the site has an error. */
  constructor(
    private readonly paths: SitePaths,
    private readonly log: Logger,
    private readonly options: LiveSiteOptions = {},
  ) {
    this.loaded = this.polled = this.signature()
    this.cache = new HostFileCache(paths.config)
    this.files = this.cache.readNow()
    const { site, problems } = assembleSite(paths, this.files)
    problems.throwFirst()
    for (const credentials of credentialsOf(site)) options.secrets?.learn(spellingsOf(credentials))
    this.report('warn', problems.all)
    this.site = options.adapt?.(site) ?? site
    this.startedWith = startupSettings(site)
  }

  readonly current = (): Site => this.site

  /** What the hosts in force were read from. */
  get hostFiles(): HostFiles {
    return this.files
  }

  /** Also loads templates and modules, now and after each edit, so that a mistake is reported before a machine meets it. */
  async watch(compilers: Compilers): Promise<void> {
    this.timer = setInterval(() => {
      const previous = this.polled
      this.polled = this.signature()
      // A file that is still being written would read as empty or cut short.
      // An ISO takes minutes to copy, and holds up no other edit meanwhile.
      const isDue = (part: keyof Signature): boolean =>
        this.polled[part] === previous[part] && previous[part] !== this.loaded[part]
      if (isDue(this.polled.config === this.loaded.config ? 'isos' : 'config')) void this.reload()
      if (performance.now() >= this.sourcesDueAt) void this.compile(compilers, 20 * SOURCES_EVERY_MS)
    }, POLL_MS).unref()
    // The first time is slow on any site, so it says nothing of the site's size.
    await this.compile(compilers, SOURCES_EVERY_MS)
  }

  /** Resolves once every edit made before the call is in force or refused, for a request that may name what was just added. */
  readonly refresh = async (): Promise<Site> => {
    // A reload that is under way may have read a file before the edit.
    await this.loading
    if (!same(this.signature(), this.loaded)) await this.reload()
    return this.site
  }

  close(): void {
    clearInterval(this.timer)
    this.closing.abort()
  }

  private reload(): Promise<void> {
    return (this.loading ??= this.load().finally(() => (this.loading = undefined)))
  }

  private async load(): Promise<void> {
    let signature = this.loaded
    try {
      let files: HostFiles
      let restarts = 0
      do {
        signature = this.signature()
        files = await this.cache.read(this.closing.signal)
      } while (signature.config !== this.signature().config && restarts++ < MOST_RESTARTS)
      await this.apply(files)
    } catch (error) {
      const message = `Could not reload the configuration: ${messageOf(error)}.`
      this.refuse([{ file: 'config', line: 1, severity: 'error', message }], true)
    }
    this.loaded = signature
  }

  private async apply(files: HostFiles): Promise<void> {
    await nextTurn()
    const { site, problems } = assembleSite(this.paths, files)
    const changed = (['main', 'sheet'] as const).filter((role) => files[role] !== this.files[role])
    if (problems.errors.length > 0) {
      const hostsDiffer = changed.some(
        (role) =>
          files[role].table.digest !== this.files[role].table.digest ||
          files[role].problems.some(({ severity }) => severity === 'error'),
      )
      return this.refuse(problems.errors, hostsDiffer)
    }
    const credentials = changed.length > 0 ? credentialsOf(site) : [settingsCredentials(site)]
    for await (const some of inSlices(credentials, this.closing.signal))
      this.options.secrets?.learn(spellingsOf(some))
    this.site = this.options.adapt?.(site) ?? site
    this.files = files
    this.errors = this.hostErrors = []
    this.log.info({}, 'Reloaded the configuration')
    this.report('warn', problems.all)
    if (startupSettings(site) !== this.startedWith) {
      this.log.warn(
        {},
        'config/zygote.yml changes an interface, subnet, mode, range, port or store, which applies after a restart',
      )
    }
  }

  private refuse(errors: readonly Problem[], hostsDiffer: boolean): void {
    this.errors = errors
    this.hostErrors = hostsDiffer ? errors : []
    if (!this.closing.signal.aborted)
      this.report('error', errors, ' The last good configuration is still in force.')
  }

  private report(level: 'warn' | 'error', problems: readonly Problem[], suffix: string = ''): void {
    for (const problem of problems.slice(0, MOST_LOGGED)) this.log[level]({}, formatProblem(problem) + suffix)
    const more = plural(problems.length - MOST_LOGGED, level === 'warn' ? 'more warning' : 'more error')
    if (problems.length > MOST_LOGGED) this.log[level]({}, `\`zygote check\` lists ${more}.`)
  }

  private async compile(compilers: Compilers, longestPause: number): Promise<void> {
    this.sourcesDueAt = Infinity
    const began = performance.now()
    const files = cellFiles(this.paths.cells)
    const errors = await loadSources(this.site, compilers, files).catch(() => [])
    const messages = errors.map(({ message }) => message)
    for (const message of messages) if (!this.reported.includes(message)) this.log.error({}, message)
    this.reported = messages
    // Templates report their own mistakes, and a request compiles the one that it needs, so nothing waits for them.
    void compileTemplates(compilers, files)
      .catch(() => undefined)
      .then(() => {
        // A site with very many files is looked at less often.
        const ended = performance.now()
        this.sourcesDueAt = ended + Math.min(SOURCES_EVERY_MS + 100 * (ended - began), longestPause)
      })
  }

  private signature(): Signature {
    const versions = CONFIG_FILES.map((name) => fileVersion(this.paths.config, name))
    return { config: JSON.stringify([versions, listFolder(this.paths.cells)]), isos: isoVersions(this.paths) }
  }
}
