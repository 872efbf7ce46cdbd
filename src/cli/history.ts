import { setTimeout as delay } from 'node:timers/promises'
import type { Command } from 'commander'
import { ZygoteError } from '../base/errors.js'
import type { EventView, HistoryView } from '../http/admin/api-types.js'
import { describeKind, describeQueue, describeWait, eventTime } from '../http/admin/api-words.js'
import { Client, encoded } from './client.js'
import { showEach } from './each-machine.js'
import { clientCommand, type ClientOptions } from './options.js'
import { printJson, printLine, printNote, printWarning } from './output.js'

interface HistoryOptions extends ClientOptions {
  readonly follow?: boolean
  readonly syslog: boolean
}

/** However busy the server is, the history is read no more often than this. */
const READ_EVERY_MS = 150
const RECONNECT_MS = 500

export function addHistory(program: Command): void {
  clientCommand(program, 'history <machine>', 'tell what has happened to a machine')
    .option('-f, --follow', 'go on telling it; with --json, one event a line')
    .option('--no-syslog', 'leave out what the machine itself has logged')
    .action(async (name: string, options: HistoryOptions) => {
      if (options.follow) await new HistoryPrinter(name, options).follow()
      else await showEach(name, options, (one) => new HistoryPrinter(one, options).once())
    })
}

class HistoryPrinter {
  private readonly client: Client
  private shown = new Set<number>()
  private previous: EventView | undefined
  private title: string | undefined
  private notice: string | undefined

  constructor(
    private readonly name: string,
    private readonly options: HistoryOptions,
  ) {
    this.client = new Client(options)
  }

  async once(): Promise<void> {
    const history = await this.read()
    if (this.options.json) return printJson(history.events)
    this.show(history)
    const queue = history.machine && describeQueue(history.machine)
    const wait = describeWait(history)
    if (history.events.length === 0)
      printLine(history.machine ? 'Its history is empty.' : 'It has not been seen yet.')
    if (wait ?? queue) printLine('')
    if (wait) printLine(wait, history.waiting?.stalled ? 'warn' : 'dim')
    if (queue) printLine(`Its queue is ${queue.replace(/^queued/, 'ready')}`)
    if (history.machine?.queue.waiting) printLine(history.machine.queue.waiting, 'warn')
  }

  /** Until interrupted, or the reader has gone. Waits for a machine that is not known yet, and outlasts a restart. */
  async follow(): Promise<void> {
    for (let connected = false; process.stdout.writable; await delay(RECONNECT_MS)) {
      try {
        // Opened first, so that nothing falls between the history and the stream.
        const stream = await this.client.open('GET', '/events')
        connected = true
        await this.catchUpOn(stream).finally(() => stream.destroy())
      } catch (error) {
        if (!connected || (error instanceof ZygoteError && error.refusal !== 'unavailable')) throw error
        this.notify('The server has gone. Still following.', printWarning)
      }
    }
  }

  /** Any event may be the one that gives the machine this name, so the stream only says when to look. */
  private async catchUpOn(stream: AsyncIterable<unknown>): Promise<void> {
    for (const chunks = stream[Symbol.asyncIterator](); !(await chunks.next()).done;) {
      try {
        this.show(await this.read())
        this.notice = undefined
      } catch (error) {
        if (!(error instanceof ZygoteError) || error.refusal !== 'missing') throw error
        this.notify(`${error.message} Waiting for it.`, printNote)
      }
      if (!process.stdout.writable) return
      await delay(READ_EVERY_MS)
    }
  }

  private notify(notice: string, say: (text: string) => void): void {
    if (this.notice !== notice) say(notice)
    this.notice = notice
  }

  private async read(): Promise<HistoryView> {
    const history = await this.client.call<HistoryView>('GET', encoded`/machines/${this.name}/history`)
    return {
      ...history,
      events: history.events.filter(({ kind }) => this.options.syslog || kind !== 'syslog'),
    }
  }

  private show({ name, machine, events }: HistoryView): void {
    if (this.title === undefined && !this.options.json) {
      const facts = machine
        ? [machine.sku, ...machine.macs, machine.ip, describeKind(machine), machine.product]
        : []
      printLine((this.title = [...new Set([name, ...facts])].filter(Boolean).join('  ')))
    }
    for (const event of events.filter(({ seq }) => !this.shown.has(seq))) {
      if (this.options.json) printJson(event, 0)
      else this.printEvent(event)
    }
    this.shown = new Set(events.map(({ seq }) => seq))
  }

  private printEvent(event: EventView): void {
    const { kind, level, message } = event
    const { heading, time, gap } = eventTime(event, this.previous)
    this.previous = event
    if (heading !== undefined) for (const line of ['', heading]) printLine(line, 'dim')
    const tone = level !== 'info' ? level : kind === 'syslog' ? 'dim' : kind === 'done' ? 'good' : undefined
    printLine(`${time}  ${gap.padStart(8)}  ${kind.padEnd(8)}  ${message}`, tone)
  }
}
