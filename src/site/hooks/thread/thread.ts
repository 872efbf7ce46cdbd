import { MessageChannel, SHARE_ENV, Worker, type MessagePort } from 'node:worker_threads'
import { codeOf, messageOf, ZygoteError } from '../../../base/errors.js'
import type { Logger } from '../../../base/log.js'
import { SECOND } from '../../../base/time.js'
import { SourceError } from '../../problems.js'
import { LOAD, timedOut, type Call } from '../calls.js'
import {
  MOST_MEMORY_MB,
  SLOT,
  type Failure,
  type FromThread,
  type ThreadData,
  type ToThread,
} from './messages.js'

export interface ThreadOptions {
  /** The module that the thread runs. It makes a SiteWorker. */
  readonly entry: URL
  readonly data: unknown
  /** For `SiteWorker.ask`. */
  readonly answer: (question: string) => unknown
  readonly log: Logger
}

/** The thread ended under a call that had done nothing wrong. */
export class Interrupted extends ZygoteError {}

interface Pending {
  readonly call: Call
  readonly resolve: (output: unknown) => void
  readonly reject: (error: Error) => void
  usedMs: number
  rejection?: Failure
}

const TICK_MS = 25
const IDLE_TICK_MS = SECOND
/** However short the timeout, a pause of the garbage collector must not cost the modules their state. */
const LEAST_STUCK_MS = SECOND
const OUT_OF_MEMORY = `It ran out of memory: a site's code should stay below ${MOST_MEMORY_MB} MB.`

/** One worker thread, as the server sees it: its calls, and the watch on their time and memory. */
export class Thread {
  private readonly shared = new Int32Array(new SharedArrayBuffer(4 * Object.keys(SLOT).length))
  private readonly worker: Worker
  private readonly port: MessagePort
  private readonly answers: MessagePort
  private readonly pending = new Map<number, Pending>()
  /** By `fileNumber` - 1: the terms of each file's latest call. */
  private readonly files: Pick<Call, 'file' | 'timeout'>[] = []
  private lastId = 0
  private state: 'starting' | 'ready' | 'ended' = 'starting'
  private retiring = false
  private timer: NodeJS.Timeout | undefined
  private last = { at: 0, turns: -1, isIdle: true }
  private stuck: { ms: number; readonly rss: number } | undefined

  /** `onEnd` gets the file that was to blame, if any. */
  constructor(
    private readonly options: ThreadOptions,
    private readonly onEnd: (file: string | undefined) => void,
  ) {
    const [calls, answers] = [new MessageChannel(), new MessageChannel()]
    ;[this.port, this.answers] = [calls.port1, answers.port1]
    const workerData: ThreadData = {
      shared: this.shared,
      port: calls.port2,
      answers: answers.port2,
      data: options.data,
    }
    // By import(), because a program that was started with --input-type can give no file to a worker.
    this.worker = new Worker(`import(${JSON.stringify(options.entry.href)})`, {
      eval: true,
      workerData,
      transferList: [calls.port2, answers.port2],
      env: SHARE_ENV,
      // Far above our own limits, because V8 ends the whole process if one large allocation crosses this one.
      resourceLimits: { maxOldGenerationSizeMb: 32 * MOST_MEMORY_MB },
    })
    this.port.on('message', (message: FromThread) => this.receive(message))
    this.worker
      .on('error', (error) =>
        this.end(codeOf(error) === 'ERR_WORKER_OUT_OF_MEMORY' ? OUT_OF_MEMORY : `${messageOf(error)}.`),
      )
      .on('exit', (code) => this.end(`It ended its thread, with the status ${code}.`))
  }

  run(call: Call): Promise<unknown> {
    const { task, input, module, path, file, timeout } = call
    return new Promise((resolve, reject) => {
      if (this.state === 'ended')
        throw new Interrupted("The thread for the site's code has ended.", 'unavailable')
      const id = (this.lastId = (this.lastId % 0x7fffffff) + 1)
      const fileNumber = this.files.findIndex((own) => own.file === file) + 1 || this.files.length + 1
      this.files[fileNumber - 1] = { file, timeout }
      const sources = task === LOAD ? module?.sources : undefined
      this.send({
        type: 'call',
        id,
        fileNumber,
        path,
        file,
        task: task.name,
        input,
        url: module?.url,
        sources,
      })
      this.pending.set(id, { call, resolve, reject, usedMs: 0 })
      if (this.state === 'ready' && this.last.isIdle) this.watch()
    })
  }

  /** Closes it once its calls have been answered. */
  retire(): void {
    this.retiring = true
    if (this.pending.size === 0) this.close(new Error('It has no call.'))
  }

  close(error: Error): void {
    this.state = 'ended'
    clearTimeout(this.timer)
    for (const { reject } of this.pending.values()) reject(error)
    this.pending.clear()
    // Not awaited: a thread that is in a system call ends only when that returns.
    void this.worker.terminate()
    this.worker.unref()
    this.port.unref()
  }

  private receive(message: FromThread): void {
    switch (message.type) {
      case 'ready':
        if (this.state !== 'starting') return
        this.state = 'ready'
        return this.watch()
      case 'done':
        return this.take(message.id)?.resolve(message.output)
      case 'failed':
        return this.take(message.id)?.reject(errorOf(message.failure))
      case 'out-of-memory':
        return this.end(OUT_OF_MEMORY)
      case 'question':
        this.answers.postMessage(this.options.answer(message.question))
        Atomics.store(this.shared, SLOT.answered, 1)
        return void Atomics.notify(this.shared, SLOT.answered)
      case 'output':
        return void process[message.stream].write(message.bytes, (error) => {
          // As `console` does, so that a closed pipe does not end the process.
          if (error) process[message.stream].once('error', () => undefined)
          this.written()
        })
      case 'uncaught': {
        const { id, failure, stack } = message
        const pending = this.pending.get(id)
        if (pending) pending.rejection ??= failure
        this.options.log.error({ ...(id > 0 && failure.place), stack }, `Uncaught error: ${message.message}`)
        return this.written()
      }
    }
  }

  /** In the next turn, so that sockets are served between one burst of output and the next. */
  private written(): void {
    setImmediate(() => {
      Atomics.sub(this.shared, SLOT.unwritten, 1)
      Atomics.notify(this.shared, SLOT.unwritten)
    })
  }

  private take(id: number): Pending | undefined {
    const pending = this.pending.get(id)
    this.pending.delete(id)
    if (this.retiring) this.retire()
    return pending
  }

  private watch(): void {
    const isIdle = this.pending.size === 0 && !this.stuck
    const turns = Atomics.load(this.shared, SLOT.turns)
    this.last = { at: performance.now(), turns, isIdle }
    // It turns the event loop of a thread that is merely waiting.
    if (!this.stuck) this.send({ type: 'ping' })
    clearTimeout(this.timer)
    this.timer = setTimeout(() => this.tick(), isIdle ? IDLE_TICK_MS : TICK_MS)
  }

  /** While one call computes, the time counts against that call alone. */
  private tick(): void {
    // If this thread was held up, answers may be waiting to be read.
    const ms = Math.min(performance.now() - this.last.at, 4 * TICK_MS)
    const running = Atomics.load(this.shared, SLOT.call)
    if (Atomics.load(this.shared, SLOT.turns) !== this.last.turns) this.stuck = undefined
    else (this.stuck ??= { ms: 0, rss: process.memoryUsage.rss() }).ms += ms

    const { stuck } = this
    for (const [id, pending] of this.pending) {
      if (stuck && id !== running) continue
      const { call, rejection } = pending
      if ((pending.usedMs += ms) < call.timeout) continue
      this.send({ type: 'abort', id })
      this.take(id)?.reject(rejection && !stuck ? errorOf(rejection) : timedOut(call, call.timeout))
    }
    if (stuck && process.memoryUsage.rss() - stuck.rss > MOST_MEMORY_MB * 2 ** 20) this.end(OUT_OF_MEMORY)
    else if (stuck && stuck.ms >= Math.max(this.culprit()?.timeout ?? 5 * SECOND, LEAST_STUCK_MS))
      this.end('It computed without a pause for longer than handlers.timeout.')
    if (this.state === 'ready') this.watch()
  }

  private culprit(): Pick<Call, 'file' | 'timeout'> | undefined {
    return this.files[Atomics.load(this.shared, SLOT.file) - 1]
  }

  private end(detail: string): void {
    if (this.state === 'ended') return
    if (this.state === 'starting') {
      this.close(new ZygoteError(`The thread for the site's code did not start: ${detail}`))
      return this.onEnd(undefined)
    }
    const file = this.culprit()?.file
    const error =
      file === undefined
        ? new Error(`A site's code failed. ${detail}`)
        : new SourceError({ file, line: 1 }, detail)
    this.options.log.error(
      {},
      `${error.message} Its thread starts again, and modules lose what they kept in memory.`,
    )
    this.pending.get(Atomics.load(this.shared, SLOT.call))?.reject(error)
    this.close(
      new Interrupted(
        `Other code of the site failed meanwhile, so try again. ${error.message}`,
        'unavailable',
      ),
    )
    this.onEnd(file)
  }

  private send(message: ToThread): void {
    this.port.postMessage(message)
  }
}

function errorOf({ place, detail, missing }: Failure): SourceError {
  return new SourceError(place, detail, missing)
}
