import { spawn, type ChildProcessByStdio } from 'node:child_process'
import { createInterface } from 'node:readline'
import type { Readable, Writable } from 'node:stream'
import { fileURLToPath } from 'node:url'
import { messageOf } from '../../base/errors.js'
import { formatDuration } from '../../base/time.js'

/** Answers what the program asks while it works. */
export type Answer = (question: string, args: unknown[]) => unknown

export const INSTALL_JINJA =
  'Install the package python3-jinja2, or name a Python that has Jinja2 in ZYGOTE_PYTHON.'

const PROGRAM = fileURLToPath(new URL('../../../jinja/main.py', import.meta.url))
const LONGEST_START_MS = 20_000
/** Room for the longest output, were all of it escaped in JSON. */
const LONGEST_LINE = 64_000_000

interface Pending {
  readonly answer: Answer
  readonly resolve: (result: unknown) => void
  readonly reject: (error: Error) => void
}

/** One run of jinja/main.py. It takes one request at a time, and keeps no process alive while it is idle. */
export class Python {
  isAlive = true
  version = ''
  private readonly child: ChildProcessByStdio<Writable, Readable, null>
  private pending: Pending | undefined

  /** The first Python that has Jinja2. The one on the path may not be the one that the system's packages are for. */
  static async start(): Promise<Python | undefined> {
    const chosen = process.env.ZYGOTE_PYTHON
    for (const command of chosen ? [chosen] : ['python3', '/usr/bin/python3']) {
      try {
        const python = new Python(command)
        python.version = String(await python.result(() => undefined, LONGEST_START_MS))
        return python
      } catch {
        continue
      }
    }
    return undefined
  }

  private constructor(command: string) {
    // The server's own environment holds its secrets.
    const { PATH, HOME, PYTHONPATH } = process.env
    const env = { PATH, HOME, PYTHONPATH }
    const child = (this.child = spawn(command, ['-B', PROGRAM], { env, stdio: ['pipe', 'pipe', 'ignore'] }))
    const lost = (): void => this.stop('Jinja2 ended before it had finished')
    child.on('error', lost).on('exit', lost)
    child.stdin.on('error', lost)
    let length = 0
    child.stdout.on('data', (chunk: Buffer) => {
      length = chunk.includes('\n') ? 0 : length + chunk.length
      if (length > LONGEST_LINE) this.stop('It was stopped, because its output is too long')
    })
    createInterface(child.stdout).on('line', (line) => this.receive(line))
    for (const handle of [child, child.stdin, child.stdout] as unknown as { unref(): void }[]) handle.unref()
  }

  request(message: object, answer: Answer, timeout: number): Promise<unknown> {
    this.send({ ...message, seconds: Math.ceil(timeout / 1000) })
    return this.result(answer, timeout)
  }

  stop(reason: string): void {
    this.isAlive = false
    if (this.child.pid !== undefined) this.child.kill('SIGKILL')
    this.child.stdout.destroy()
    this.pending?.reject(new Error(reason))
  }

  private async result(answer: Answer, timeout: number): Promise<unknown> {
    const timer = setTimeout(() => this.stop(`It was stopped after ${formatDuration(timeout)}`), timeout)
    try {
      return await new Promise((resolve, reject) => (this.pending = { answer, resolve, reject }))
    } finally {
      clearTimeout(timer)
      this.pending = undefined
    }
  }

  private receive(line: string): void {
    try {
      const {
        ask,
        args = [],
        result,
      } = JSON.parse(line) as { ask?: string; args?: unknown[]; result?: unknown }
      if (ask === undefined) this.pending?.resolve(result)
      else this.send({ value: this.pending?.answer(ask, args) })
    } catch (error) {
      this.send({ error: messageOf(error) })
    }
  }

  private send(message: object): void {
    this.child.stdin.write(`${JSON.stringify(message)}\n`)
  }
}
