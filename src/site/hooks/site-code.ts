import { relative } from 'node:path'
import { messageOf } from '../../base/errors.js'
import type { Logger } from '../../base/log.js'
import { SourceError } from '../problems.js'
import type { CurrentSite } from '../site.js'
import { LOAD, type Call, type Runner, type Task } from './calls.js'
import { isCurrent, readModule, type SiteModule } from './modules.js'
import { SameThread } from './same-thread.js'

interface Loaded {
  readonly latest: SiteModule
  readonly good: Promise<SiteModule>
}

/** Loads and runs a site's JavaScript: handlers and the identifier. */
export class SiteCode {
  private readonly modules = new Map<string, Loaded>()
  private readonly here = new SameThread()

  /** Without `threads`, all of it runs in the caller's thread. */
  constructor(
    private readonly site: CurrentSite,
    private readonly log: Logger,
    private readonly threads?: Runner,
  ) {}

  get hasThreads(): boolean {
    return this.threads !== undefined
  }

  /** A module as of its last edit that could be loaded. */
  load(path: string): Promise<SiteModule> {
    const last = this.modules.get(path)
    if (last && isCurrent(last.latest)) return last.good
    const latest = readModule(path)
    const good = this.run(LOAD, undefined, path, latest).then(
      () => latest,
      async (error: unknown) => {
        const lastGood = await last?.good.catch(() => undefined)
        // It was not this file's fault, so the next request tries again.
        if (!(error instanceof SourceError) && this.modules.get(path)?.latest === latest)
          this.modules.set(path, { latest: { ...latest, version: '' }, good })
        if (!lastGood) throw error
        this.log.error({}, `${messageOf(error)} The last good version is still in use.`)
        return lastGood
      },
    )
    this.modules.set(path, { latest, good })
    return good
  }

  /** Runs a task within the time limit. `path` is the file that errors are blamed on. */
  run<Input, Output>(
    task: Task<Input, Output>,
    input: Input,
    path: string,
    module?: SiteModule,
  ): Promise<Output> {
    return (this.threads ?? this.here).run({ ...this.termsOf(path), task, input, module })
  }

  /** As `run`, for a task that holds a function, which cannot leave this thread. */
  runHere<Input, Output>(task: Task<Input, Output>, input: Input, path: string): Promise<Output> {
    return this.here.run({ ...this.termsOf(path), task, input, module: undefined })
  }

  close(): void {
    this.threads?.close()
  }

  private termsOf(path: string): Pick<Call, 'path' | 'file' | 'timeout'> {
    const { paths, settings } = this.site()
    return { path, file: relative(paths.dir, path), timeout: settings.handlers.timeout }
  }
}
