import { ZygoteError } from '../../../base/errors.js'
import { SECOND } from '../../../base/time.js'
import { LOAD, type Call, type Runner } from '../calls.js'
import { Interrupted, Thread, type ThreadOptions } from './thread.js'

interface Started {
  readonly thread: Thread
  /** By the module's URL. */
  readonly loads: Map<string, Promise<unknown>>
}

const MOST_TRIES = 3
/** A new thread has loaded no library yet, which a short timeout was not meant for. */
const LEAST_LOAD_MS = 3 * SECOND
/** The key of the thread that all well-behaved files share. */
const SHARED = ''

/**
 * Runs a site's code in a worker thread, which starts with the first call. A file that has ended that
 * thread gets one of its own until it is edited, so that it holds up other files only once.
 */
export class Threads implements Runner {
  private readonly started = new Map<string, Started>()
  private readonly apart = new Set<string>()
  private closed: ZygoteError | undefined

  constructor(private readonly options: ThreadOptions) {}

  async run<Input, Output>(typed: Call<Input, Output>): Promise<Output> {
    const call = typed as Call
    if (call.task === LOAD && this.apart.delete(call.file)) {
      this.started.get(call.file)?.thread.retire()
      this.started.delete(call.file)
    }
    for (let tries = 1; ; tries++) {
      try {
        return (await this.attempt(call)) as Output
      } catch (error) {
        if (!(error instanceof Interrupted) || tries === MOST_TRIES) throw error
      }
    }
  }

  close(): void {
    this.closed = new ZygoteError('Zygote is shutting down.', 'unavailable')
    for (const { thread } of this.started.values()) thread.close(this.closed)
    this.started.clear()
  }

  private async attempt(call: Call): Promise<unknown> {
    const { thread, loads } = this.threadFor(call.file)
    const url = call.module?.url
    if (url !== undefined) {
      const timeout = Math.max(call.timeout, LEAST_LOAD_MS)
      const load = loads.get(url) ?? thread.run({ ...call, task: LOAD, input: undefined, timeout })
      loads.set(url, load)
      await load.catch((error: unknown) => {
        loads.delete(url)
        throw error
      })
    }
    return call.task === LOAD ? undefined : thread.run(call)
  }

  private threadFor(file: string): Started {
    if (this.closed) throw this.closed
    const key = this.apart.has(file) ? file : SHARED
    const found = this.started.get(key)
    if (found) return found
    const thread = new Thread(this.options, (culprit) => {
      if (this.started.get(key) !== started) return
      this.started.delete(key)
      if (culprit !== undefined) this.apart.add(culprit)
    })
    const started: Started = { thread, loads: new Map() }
    this.started.set(key, started)
    return started
  }
}
