import { fileWithin } from '../base/confine.js'
import { ZygoteError } from '../base/errors.js'
import type { Params } from '../base/params.js'
import { liveJob, type Caller } from '../boot/callers.js'
import type { CellRequest, Cells } from '../render/cells.js'
import { buildScope, type Scope } from '../render/scope.js'
import type { Entry } from '../site/catalogue.js'
import type { CurrentSite } from '../site/site.js'
import { targetPath } from './identity.js'
import { imageIn, type Image } from './image.js'
import { CONFIG_FILE, type Platform, type ScriptParams } from './platform.js'
import { PLATFORMS } from './platforms.js'

/** The action that holds a switch's configuration. */
export const CONFIG_ACTION = 'config'

export interface CellOptions {
  readonly site: CurrentSite
  readonly cells: Pick<Cells, 'has' | 'render' | 'checkAccess'>
}

export interface SwitchContext {
  readonly platform: Platform
  readonly entry: Entry
  readonly caller: Caller
  readonly url: string
  /** It has its image already. */
  readonly imaged?: boolean
  readonly request?: Params
  /** For the site's handlers. */
  readonly preview: boolean
}

/** What a switch fetches first: its configuration, our bootstrap, or the site's. */
export interface FirstFile {
  readonly text: string
  readonly kind: 'config' | 'bootstrap' | 'override'
}

/** A cell as one switch gets it. */
export class SwitchCell {
  readonly scope: Scope
  private readonly asked: Omit<CellRequest, 'action'>

  constructor(
    private readonly deps: CellOptions,
    readonly context: SwitchContext,
  ) {
    const { platform, entry, caller, url, request = {} } = context
    const machine = caller.machine && {
      ...caller.machine,
      facts: { ...caller.machine.facts, platform: platform.name },
    }
    this.asked = { folder: entry.folder, request, caller: { ...caller, machine }, url }
    this.scope = buildScope(deps.site().catalogue, this.asked)
  }

  get hasConfig(): boolean {
    return this.deps.cells.has(this.asked.folder, CONFIG_ACTION)
  }

  /** Whether it has anything for an operating system, and not only for the installer. */
  get configures(): boolean {
    const { cells } = this.deps
    return (
      this.hasConfig ||
      Object.values(PLATFORMS).some(({ name, installer }) => !installer && cells.has(this.asked.folder, name))
    )
  }

  /** Whether the site has replaced the bootstrap. */
  get hasOverride(): boolean {
    return this.deps.cells.has(this.asked.folder, this.context.platform.name)
  }

  /** Its image is one of its args, and as private as its configuration. */
  checkAccess(): Promise<void> {
    return this.deps.cells.checkAccess({ ...this.asked, action: CONFIG_ACTION })
  }

  image(key?: string): Image | undefined {
    return imageIn(this.scope.params, this.asked.url, key)
  }

  /** The sentence for an image that assets/ lacks. */
  missingImage(): string | undefined {
    const asset = this.image()?.asset
    if (asset === undefined || fileWithin(this.deps.site().paths.assets, asset)) return undefined
    return `The image assets/${asset} is missing.`
  }

  scriptParams(config: string = ''): ScriptParams {
    const { platform, caller, url: base, imaged } = this.context
    const { done_url: doneUrl, fail_url: failUrl } = this.scope.job
    const url = (file: string): string =>
      `${base}/${targetPath({ platform, mac: caller.machine?.macs[0], file })}`
    return {
      configUrl: url(CONFIG_FILE),
      image: imaged ? undefined : this.image(),
      doneUrl,
      failUrl,
      mustReport: liveJob(caller)?.until === 'done' && !config.includes(doneUrl),
      url,
    }
  }

  /** What templates have in scope as `ztp`. */
  values(): Params {
    const { configUrl, image } = this.scriptParams()
    const [url, name, version] = [image?.url ?? '', image?.name ?? '', image?.version ?? '']
    return { ztp: { config_url: configUrl, image_url: url, image_name: name, image_version: version } }
  }

  async config(preview: boolean = this.context.preview): Promise<string> {
    const text = await this.render(CONFIG_ACTION, preview)
    return this.context.platform.frame?.(text) ?? text
  }

  async first(): Promise<FirstFile> {
    const { bootstrap, seal = (text: string): string => text, name } = this.context.platform
    if (this.hasOverride)
      return { kind: 'override', text: seal(await this.render(name, this.context.preview)) }
    if (bootstrap) {
      // A switch must not install an image and only then find that it can have no configuration.
      const text = bootstrap(this.scriptParams(await this.config(true)))
      if (text !== undefined) return { kind: 'bootstrap', text: seal(text) }
    }
    return { kind: 'config', text: await this.config() }
  }

  private async render(action: string, preview: boolean): Promise<string> {
    const { status, body } = await this.deps.cells.render(
      { ...this.asked, action, values: this.values() },
      preview,
    )
    const name = `${this.asked.folder}/${action}`
    if (status !== 200)
      throw new ZygoteError(`${name} answered with status ${status}.`, status === 404 ? 'missing' : 'failed')
    const text = body.toString()
    if (text.trim() === '')
      throw new ZygoteError(`${name} came out empty for this switch, so it was not sent.`)
    return text
  }
}
