import { getHeapStatistics } from 'node:v8'
import { MessageChannel, receiveMessageOnPort, type MessagePort } from 'node:worker_threads'
import { messageOf } from '../../../base/errors.js'
import { blame, importHook, LOAD, type Blamed, type Hook, type Task } from '../calls.js'
import { registerModuleHooks } from '../register-hooks.js'
import {
  MOST_MEMORY_MB,
  SLOT,
  type CallMessage,
  type Failure,
  type FromThread,
  type ThreadData,
  type ToThread,
} from './messages.js'
import { RunningCall, type Owner } from './running-call.js'

/** A loop that prints waits for the server here, and cannot bury it in messages. */
const MOST_UNWRITTEN = 32

/** The inside of a thread that runs a site's code. */
export class SiteWorker {
  private readonly hooks = new Map<string, Hook>()
  private readonly open = new Map<number, AbortController>()
  private readonly running: RunningCall
  private readonly loader: MessagePort
  private tasks: readonly Task[] = []

  constructor(private readonly thread: ThreadData) {
    const { port1, port2 } = new MessageChannel()
    this.loader = port1
    registerModuleHooks(port2)
    this.running = new RunningCall(thread.shared)
  }

  serve(tasks: readonly Task[]): void {
    this.tasks = [LOAD, ...tasks]
    this.forwardOutput()
    this.surviveMistakes()
    this.thread.port.on('message', (message: ToThread) => this.receive(message))
    this.send({ type: 'ready' })
  }

  /** Waits for the server's thread, which never waits for this one. */
  ask(question: string): unknown {
    const { shared, answers } = this.thread
    Atomics.store(shared, SLOT.answered, 0)
    this.send({ type: 'question', question })
    Atomics.wait(shared, SLOT.answered, 0)
    return receiveMessageOnPort(answers)?.message
  }

  private receive(message: ToThread): void {
    if (message.type === 'call') void this.call(message)
    else if (message.type === 'abort') this.abort(message.id)
    else if (usesTooMuchMemory()) this.send({ type: 'out-of-memory' })
  }

  private async call({ type, task, input, url, sources, ...owner }: CallMessage): Promise<void> {
    const { id } = owner
    const abort = new AbortController()
    this.open.set(id, abort)
    this.running.enter(owner)
    try {
      if (sources) this.loader.postMessage(sources)
      if (url !== undefined && !this.hooks.has(url)) this.hooks.set(url, await importHook(owner, url))
      const work = this.tasks.find(({ name }) => name === task) as Task
      const output = await work.run(input as never, this.hooks.get(url ?? ''), abort.signal)
      this.send({ type: 'done', id, output })
    } catch (error) {
      this.send({ type: 'failed', id, failure: failureOf(owner, error) })
    } finally {
      this.open.delete(id)
    }
  }

  private abort(id: number): void {
    this.open.get(id)?.abort()
    this.open.delete(id)
  }

  /** None of these ends the thread, so other calls go on and modules keep their state. */
  private surviveMistakes(): void {
    const fail = (owner: Owner | undefined, error: unknown): void => {
      if (!owner || !this.open.has(owner.id)) return
      this.send({ type: 'failed', id: owner.id, failure: failureOf(owner, error) })
      this.abort(owner.id)
    }
    const report = (owner: Owner | undefined, error: unknown): void => {
      const failure = failureOf(owner ?? { path: '', file: '' }, error)
      const stack = error instanceof Error ? error.stack : undefined
      this.write({ type: 'uncaught', id: owner?.id ?? 0, failure, message: messageOf(error), stack })
    }
    process.on('uncaughtException', (error) => {
      report(this.running.current, error)
      fail(this.running.current, error)
    })
    // The call goes on, because it may yet await that promise, or have no need of it.
    process.on('unhandledRejection', (error, promise) => report(this.running.ownerOf(promise), error))
    process.exit = (code): never => {
      const error = new Error(
        `It called process.exit(${code ?? ''}), and a site's code cannot stop the server`,
      )
      fail(this.running.current, error)
      throw error
    }
  }

  /** Node.js holds a worker's output back until its event loop turns, so what precedes an endless loop would be lost. */
  private forwardOutput(): void {
    for (const stream of ['stdout', 'stderr'] as const) {
      process[stream]._writev = (
        chunks: { chunk: string | Buffer; encoding: BufferEncoding }[],
        done,
      ): void => {
        for (const { chunk, encoding } of chunks) {
          const bytes = new Uint8Array(typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk)
          this.write({ type: 'output', stream, bytes })
        }
        done()
      }
    }
  }

  private write(message: FromThread): void {
    const { shared } = this.thread
    for (let count; (count = Atomics.load(shared, SLOT.unwritten)) >= MOST_UNWRITTEN;)
      Atomics.wait(shared, SLOT.unwritten, count)
    Atomics.add(shared, SLOT.unwritten, 1)
    this.send(message)
  }

  private send(message: FromThread): void {
    this.thread.port.postMessage(message)
  }
}

function failureOf(blamed: Blamed, error: unknown): Failure {
  const { place, detail, missing } = blame(blamed, error)
  return { place, detail, missing }
}

/** The heap gets twice the limit, because its size includes garbage. */
function usesTooMuchMemory(): boolean {
  const { used_heap_size: heap, external_memory: buffers } = getHeapStatistics()
  return Math.max(heap / 2, buffers) > MOST_MEMORY_MB * 2 ** 20
}
