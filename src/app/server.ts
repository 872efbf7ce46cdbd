import { Appliance } from './appliance.js'
import { ZygoteError } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import type { ServerOptions } from '../site/server-options.js'
import { summarise } from './summary.js'

/** How long running transfers get to finish when the server stops. */
const GRACE_MS = 5000

const SIGNALS = ['SIGINT', 'SIGTERM'] as const

/** The whole appliance: DHCP, TFTP and HTTP for one site. */
export class Server {
  private starting: Promise<Appliance> | undefined
  private appliance: Appliance | undefined
  private stopping: Promise<void> | undefined
  private onStop: ((stopping: Promise<void>) => void) | undefined

  constructor(private readonly options: ServerOptions = {}) {}

  /** The HTTP port, once started. */
  get port(): number {
    return this.running().http.port
  }

  /** The base URL on loopback, once started. */
  get url(): string {
    return `http://127.0.0.1:${this.port}`
  }

  /** The server's own logger, which hides secrets. Undefined until it has started. */
  get log(): Logger | undefined {
    return this.appliance?.core.log
  }

  /** Resolves once every listener is up. If it rejects, nothing is left open. */
  async start(): Promise<this> {
    await this.stopping
    try {
      this.appliance = await (this.starting ??= Appliance.start(this.options))
    } catch (error) {
      this.starting = undefined
      throw error
    }
    return this
  }

  /** Takes no new request, lets transfers finish for up to five seconds, and closes the state. */
  stop(): Promise<void> {
    this.stopping ??= this.close().finally(() => (this.stopping = undefined))
    this.onStop?.(this.stopping)
    return this.stopping
  }

  /** Starts, prints the summary, and resolves once stopped by SIGINT, SIGTERM or `stop()`. */
  async run(): Promise<void> {
    const stopped = new Promise<void>((resolve) => (this.onStop = resolve))
    const onSignal = (): void => void this.stop()
    for (const signal of SIGNALS) process.once(signal, onSignal)
    try {
      await this.start()
      if (this.options.log !== false && this.appliance) process.stdout.write(`${await this.summary()}\n`)
      await stopped
    } finally {
      for (const signal of SIGNALS) process.off(signal, onSignal)
    }
  }

  /** What it listens on, in which mode, with which range and loaders, and where state and logs go. */
  summary(): Promise<string> {
    return summarise(this.running(), this.options.log ? "the program's logger" : 'standard error')
  }

  private running(): Appliance {
    if (!this.appliance) throw new ZygoteError('The server has not been started.')
    return this.appliance
  }

  private async close(): Promise<void> {
    try {
      const appliance = await this.starting?.catch(() => undefined)
      await appliance?.close(GRACE_MS)
    } finally {
      this.starting = this.appliance = undefined
    }
  }
}
