import { posix } from 'node:path'
import { ZygoteError } from '../base/errors.js'
import type { Report } from '../jobs/job-states.js'
import { echo, menu, type MenuItem } from './grub-text.js'
import { isIpxeScript, parseScript, readArguments, type Arguments } from './ipxe-commands.js'
import { IpxeSettings, NeedsIpxe } from './ipxe-settings.js'
import { bootLines, programKind, type Image } from './linux.js'

// Runs a cell's iPXE script here, and writes down for GRUB what it would have done. At a menu the run stops.
// GRUB shows the menu and asks again with the answer, and the script is run anew with all answers so far.

/** A URL as GRUB can have it. */
export type Resource =
  /** `start` is the whole of a script, and the first kilobyte of anything else. */
  | { readonly kind: 'file'; readonly path: string; readonly start: Buffer }
  /** A job's callback. */
  | { readonly kind: 'report'; readonly report: Report }

export interface Translation {
  readonly url: string
  readonly settings: Readonly<Record<string, string>>
  /** The position of the chosen item in each menu so far. */
  readonly answers: readonly number[]
  /** Throws NeedsIpxe for a URL that GRUB cannot have, and another ZygoteError if iPXE could not have it either. */
  readonly open: (url: URL) => Promise<Resource>
  /** GRUB's lines for these outcomes. */
  readonly lines: {
    readonly localDisk: string
    readonly notStarted: string
    readonly answered: (answers: readonly number[]) => string
  }
}

export interface Translated {
  readonly script: string
  /** The callbacks that the script made. */
  readonly reports: readonly Report[]
  /** Why it ended in an error, as it would have under iPXE. */
  readonly failure?: string
}

/** Ends the run: GRUB has been told all that there is to do. */
class Finished extends Error {}

/** What a command leads to, if it does not fail. */
type Next = { readonly goto: string } | { readonly exit: boolean } | undefined

interface Item extends Omit<MenuItem, 'script'> {
  readonly value: string | undefined
}

const MOST_COMMANDS = 2000
const DEEPEST_CHAIN = 8

/** GRUB has the network up and its own console. */
const NEEDLESS = ['', 'dhcp', 'ifconf', 'ifopen', 'ifstat', 'imgstat', 'route', 'colour', 'cpair', 'sync']

/** Rejects with NeedsIpxe if GRUB cannot boot the cell. Nothing of its script counts then. */
export function translate(translation: Translation): Promise<Translated> {
  return new Translator(translation).run()
}

class Translator {
  private readonly settings: IpxeSettings
  private output = ''
  private reports: Report[] = []
  private images: Image[] = []
  private selected: Image | undefined
  private items: Item[] = []
  private answered = 0
  private commands = 0
  /** The first thing that failed only because this is not iPXE. */
  private lack: NeedsIpxe | undefined
  private readonly scripts = new Map<Image, { readonly url: URL; readonly text: string }>()

  constructor(private readonly asked: Translation) {
    this.settings = new IpxeSettings(asked.settings)
  }

  async run(): Promise<Translated> {
    try {
      await this.command(['chain', this.asked.url], new URL(this.asked.url), 0)
      this.finish(this.asked.lines.localDisk)
    } catch (error) {
      const done = { script: this.output, reports: this.reports }
      if (error instanceof Finished) return done
      if (this.lack || error instanceof NeedsIpxe || !(error instanceof ZygoteError)) throw this.lack ?? error
      return { ...done, failure: error.message }
    }
  }

  private async script(text: string, url: URL, depth: number): Promise<void> {
    if (depth > DEEPEST_CHAIN) throw new NeedsIpxe(`chains more than ${DEEPEST_CHAIN} scripts deep`)
    const lines = parseScript(text)
    for (let at = 0; at < lines.length; at++) {
      let failure: ZygoteError | undefined
      let isDue = true
      for (const { words, then } of lines[at]?.commands ?? []) {
        if (isDue) {
          if (++this.commands > MOST_COMMANDS) throw new NeedsIpxe('loops')
          const next = await this.attempt(words, url, depth)
          failure = next instanceof ZygoteError ? next : undefined
          if (next && 'exit' in next) {
            if (next.exit) return
            throw new ZygoteError('The script ran "exit 1".')
          }
          if (next && 'goto' in next) {
            const target = lines.findIndex(({ label }) => label === next.goto)
            if (target < 0) failure = new ZygoteError(`The script has no label "${next.goto}".`)
            else {
              at = target - 1
              break
            }
          }
        }
        isDue = then === ';' || (then === '||') === (failure !== undefined)
      }
      if (failure) throw failure
    }
  }

  /** A command that GRUB lacks fails as it would in an iPXE that was built without it, so the script may go on. */
  private async attempt(words: readonly string[], url: URL, depth: number): Promise<Next | ZygoteError> {
    // Not so a value: going on without it could take the wrong branch.
    const expanded = words.map((word) => this.settings.expand(word))
    try {
      return await this.command(expanded, url, depth)
    } catch (error) {
      if (!(error instanceof ZygoteError)) throw error
      if (error instanceof NeedsIpxe) this.lack ??= error
      return error
    }
  }

  private async command([name = '', ...words]: readonly string[], url: URL, depth: number): Promise<Next> {
    const args = readArguments(words)
    const [first = '', ...others] = args.rest
    const check = (holds: boolean): void => {
      if (!holds) throw new ZygoteError(`The script's "${name}" failed.`)
    }
    if (name === 'goto') return { goto: first }
    if (name === 'exit') return { exit: Number(first) === 0 }
    if (name === 'echo') this.output += echo(args.rest.join(' '))
    else if (name === 'set' || name === 'clear') this.settings.set(first, others.join(' '))
    else if (name === 'isset') check(first !== '')
    else if (name === 'iseq') check(first === others[0])
    else if (name === 'sleep') this.output += `sleep ${Math.ceil(Number(first)) || 0}\n`
    else if (name === 'reboot' || name === 'poweroff') this.finish(name === 'reboot' ? 'reboot\n' : 'halt\n')
    else if (name === 'sanboot' && first === '') this.finish(this.asked.lines.localDisk)
    else if (name === 'prompt' && args.options.has('timeout')) {
      // As if no key were pressed, so its offer is not shown.
      this.output += `sleep --interruptible ${Math.ceil(Number(args.options.get('timeout')) / 1000) || 0}\n`
      check(false)
    } else if (['menu', 'item', 'choose'].includes(name)) this.menu(name, args)
    else if (!NEEDLESS.includes(name)) await this.image(name, args, url, depth)
    return undefined
  }

  private menu(name: string, { options, rest }: Arguments): void {
    const [first = '', ...others] = rest
    if (name === 'menu') this.items = first ? [{ value: undefined, label: rest.join(' ') }] : []
    else if (name === 'item') {
      const value = options.has('gap') || !first ? undefined : first
      const hotkey = /^\w$/.exec(options.get('key') ?? '')?.[0]
      this.items.push({ value, hotkey, label: (value === undefined ? rest : others).join(' ') || first })
    } else this.choose(first, options)
  }

  private choose(setting: string, options: Arguments['options']): void {
    const { answers, lines } = this.asked
    const answer = answers[this.answered++]
    if (answer !== undefined) {
      const value = this.items[answer]?.value
      if (value === undefined) throw new ZygoteError('The menu has changed since it was shown.')
      // The machine has done all that came before.
      this.output = ''
      this.reports = []
      this.items = []
      return this.settings.set(setting, value)
    }
    const choices = this.items.filter(({ label }) => label !== '')
    const items = choices.map((item) => ({
      ...item,
      script: item.value === undefined ? '' : lines.answered([...answers, this.items.indexOf(item)]),
    }))
    const preferred = choices.findIndex(
      ({ value }) => value !== undefined && value === options.get('default'),
    )
    const chosen = preferred < 0 ? choices.findIndex(({ value }) => value !== undefined) : preferred
    this.finish(menu(items, chosen, Number(options.get('timeout'))), true)
  }

  private async image(name: string, { options, rest }: Arguments, base: URL, depth: number): Promise<void> {
    const [target, ...args] = rest
    if (name === 'imgfree') {
      this.images = this.images.filter((image) => target !== undefined && image.name !== target)
      if (!this.images.some((image) => image === this.selected)) this.selected = undefined
      return
    }
    const runs = ['boot', 'chain', 'imgexec'].includes(name)
    const selects = ['kernel', 'imgselect', 'imgload'].includes(name)
    if (!runs && !selects && !['initrd', 'imgfetch', 'module', 'imgargs'].includes(name))
      throw new NeedsIpxe(`runs "${name}", which only iPXE can do`)
    if (target === undefined && !this.selected) throw new ZygoteError(`The script's "${name}" names no file.`)
    const known = target === undefined ? this.selected : this.images.find((image) => image.name === target)
    const image = known ?? (await this.load(target ?? '', options.get('name'), base))
    if (!image) return
    if (args.length > 0) Object.assign(image, { args })
    if (selects) this.selected = image
    if (!runs) return
    const script = this.scripts.get(image)
    if (script) {
      this.images = this.images.filter((other) => other !== image)
      await this.script(script.text, script.url, depth + 1)
    } else {
      const initrds = this.images.filter((other) => other !== image && other.kind !== 'script')
      this.finish(bootLines(image, initrds, this.asked.lines.notStarted), true)
    }
  }

  /** Undefined for a callback, which leaves no image. */
  private async load(target: string, name: string | undefined, base: URL): Promise<Image | undefined> {
    if (!URL.canParse(target, base.href)) throw new ZygoteError(`The script's "${target}" is not a URL.`)
    const url = new URL(target, base)
    const found = await this.asked.open(url)
    if (found.kind === 'report') {
      this.reports.push(found.report)
      return undefined
    }
    const kind = isIpxeScript(found.start) ? 'script' : programKind(found.start)
    const image: Image = { name: name ?? posix.basename(url.pathname), path: found.path, kind, args: [] }
    if (kind === 'script') this.scripts.set(image, { url, text: found.start.toString() })
    this.images.push(image)
    return image
  }

  /** What failed for want of iPXE is forgiven only if the script went on to start something else. */
  private finish(lines: string, starts: boolean = false): never {
    if (this.lack && !starts) throw this.lack
    this.output += lines
    throw new Finished()
  }
}
