import { createHash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { fileWithin, type FoundFile } from '../base/confine.js'
import { ZygoteError } from '../base/errors.js'
import type { Params } from '../base/params.js'
import { liveJob, type Caller } from '../boot/callers.js'
import { upstreamClients } from '../download/upstream-clients.js'
import { NO_TOKEN } from '../jobs/tokens.js'
import type { CellRequest, Cells } from '../render/cells.js'
import { buildScope, type Scope } from '../render/scope.js'
import type { Entry } from '../site/catalogue.js'
import { decodeText } from '../site/formats/text-file.js'
import { SourceError } from '../site/problems.js'
import type { CurrentSite } from '../site/site.js'
import { JINJA_SUFFIX } from '../site/sources.js'
import type { Checksum, Checksums } from './checksums.js'
import { targetPath } from './identity.js'
import { imageIn, type Image } from './image.js'
import { CONFIG_FILE, type Platform, type ScriptParams } from './platform.js'
import { PLATFORMS } from './platforms.js'

/** The action that holds a switch's configuration. */
export const CONFIG_ACTION = 'config'

const PROBE_MS = 3000

export interface CellOptions {
  readonly site: CurrentSite
  readonly cells: Pick<Cells, 'has' | 'templateOf' | 'render' | 'checkAccess'>
  readonly checksums: Checksums
}

export interface SwitchContext {
  readonly platform: Platform
  readonly entry: Entry
  readonly caller: Caller
  readonly url: string
  /** The image that it has been sent, by `imageId`. `true` is from a release that did not record which. */
  readonly imaged?: string | boolean
  readonly request?: Params
  /** For the site's handlers. */
  readonly preview: boolean
  readonly onWarning?: CellRequest['onWarning']
}

/** What a switch fetches first: its configuration, our bootstrap, or the site's. */
export interface FirstFile {
  readonly text: string
  readonly kind: 'config' | 'bootstrap' | 'override'
}

class Empty extends ZygoteError {}

/** A cell as one switch gets it. */
export class SwitchCell {
  readonly scope: Scope
  private readonly asked: Omit<CellRequest, 'action'>

  constructor(
    private readonly deps: CellOptions,
    readonly context: SwitchContext,
  ) {
    const { platform, entry, caller, url, request = {}, onWarning } = context
    const machine = caller.machine && {
      ...caller.machine,
      facts: { ...caller.machine.facts, platform: platform.name },
    }
    this.asked = { folder: entry.folder, request, caller: { ...caller, machine }, url, onWarning }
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

  /** Tells its image from another, and from a later file of the same name. */
  imageId(): string {
    const image = this.image()
    const { url, path = url, version, checksum } = image ?? {}
    const parts = [path, version, checksum?.hex, this.assetOf(image)?.stats.size]
    return createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 16)
  }

  /** The image, unless the switch has been sent that very one. */
  wantedImage(): Image | undefined {
    const { imaged } = this.context
    return imaged === true || (imaged && imaged === this.imageId()) ? undefined : this.image()
  }

  /** Throws if an image in assets/ is not the one whose checksum the args give. */
  async verifyImage(key: string = 'image'): Promise<void> {
    const image = this.image(key)
    const file = this.assetOf(image)
    if (!file || !image?.checksum) return
    const { hex } = await this.deps.checksums.of(file, image.checksum.algorithm)
    if (hex !== image.checksum.hex)
      throw new ZygoteError(
        `assets/${image.asset ?? ''} has the checksum ${hex}, but ${key}_checksum is ${image.checksum.hex}.`,
      )
  }

  /** What the switch is to check its download against. MD5 is the one that all of them can compute. */
  async checksum(): Promise<Checksum | undefined> {
    const image = this.wantedImage()
    const file = this.assetOf(image)
    if (image) await this.verifyImage()
    return file && this.context.platform.verifies ? this.deps.checksums.of(file, 'md5') : image?.checksum
  }

  /** Throws if the image cannot be had. For a switch that would not tell us. */
  async requireImage(): Promise<void> {
    const missing = this.missingImage()
    if (missing !== undefined) throw new ZygoteError(missing, 'missing')
    await this.verifyImage()
    const { path = '' } = this.image() ?? {}
    const [, name, rest = ''] = /^\/upstream\/([^/]*)\/?(.*)/.exec(path) ?? []
    if (name === undefined) return
    const upstream = upstreamClients(this.deps.site().settings.upstreams, AbortSignal.timeout(PROBE_MS))[name]
    // One that does not answer, or knows no HEAD, has not said no.
    const status = upstream
      ? (await upstream.fetch(rest, { method: 'HEAD' }).catch(() => undefined))?.status
      : 404
    if (status === 404 || status === 410) throw new ZygoteError(`The image ${path} is missing.`, 'missing')
  }

  /** The sentence for an image that assets/ lacks. */
  missingImage(): string | undefined {
    const asset = this.image()?.asset
    if (asset === undefined || fileWithin(this.deps.site().paths.assets, asset)) return undefined
    return `The image assets/${asset} is missing.`
  }

  scriptParams(config: string = ''): ScriptParams {
    const { platform, caller, url: base } = this.context
    const image = this.wantedImage()
    const { done_url: doneUrl, fail_url: failUrl } = this.scope.job
    const url = (file: string): string =>
      `${base}/${targetPath({ platform, mac: caller.machine?.macs[0], knownAs: caller.machine?.facts.serial, file })}`
    return {
      configUrl: url(CONFIG_FILE),
      image: image && { ...image, size: this.assetOf(image)?.stats.size },
      installed: image ? undefined : this.image(),
      doneUrl,
      failUrl,
      token: caller.boot?.token ?? NO_TOKEN,
      mustReport: liveJob(caller)?.until === 'done' && !config.includes(doneUrl),
      url,
    }
  }

  /** What templates have in scope as `ztp`. */
  values(): Params {
    const { configUrl, image } = this.scriptParams()
    const [url, name, version] = [image?.url ?? '', image?.name ?? '', image?.version ?? '']
    return {
      ztp: {
        config_url: configUrl,
        image_url: url,
        image_name: name,
        image_version: version,
        image_checksum: image?.checksum?.hex ?? '',
      },
    }
  }

  async config(preview: boolean = this.context.preview): Promise<string> {
    const text = await this.render(CONFIG_ACTION, preview)
    return this.context.platform.frame?.(text) ?? text
  }

  /** The site's own first file. In Ansible, a `.j2` with a platform's name is a configuration or a part of one. */
  async override(): Promise<string | undefined> {
    if (!this.hasOverride) return undefined
    const { name, scriptSign, title } = this.context.platform
    const template = this.deps.cells.templateOf(this.asked.folder, name) ?? ''
    const file = template.endsWith(JINJA_SUFFIX) && fileWithin(this.deps.site().paths.cells, template)
    const rendering = this.render(name, this.context.preview)
    if (!file || !scriptSign) return rendering
    const text = await rendering.catch((error: unknown) => {
      // A part may come out empty, or need what the template that includes it sets.
      const mayBePart =
        error instanceof SourceError ? error.missing?.kind === 'value' : error instanceof Empty
      if (!mayBePart || scriptSign.test(decodeText(readFileSync(file.path)))) throw error
      return ''
    })
    if (scriptSign.test(text)) return text
    if (this.hasConfig) return undefined
    throw new ZygoteError(
      `cells/${template} is no script that ${title} can start with. If it is a configuration, name it ${CONFIG_ACTION}${JINJA_SUFFIX}.`,
    )
  }

  async first(): Promise<FirstFile> {
    const { bootstrap, seal = (text: string): string => text } = this.context.platform
    const override = await this.override()
    if (override !== undefined) return { kind: 'override', text: seal(override) }
    if (bootstrap) {
      // A switch must not install an image and only then find that it can have no configuration.
      const params = this.scriptParams(await this.config(true))
      const text = bootstrap({
        ...params,
        image: params.image && { ...params.image, checksum: await this.checksum() },
      })
      if (text !== undefined) return { kind: 'bootstrap', text: seal(text) }
    }
    return { kind: 'config', text: await this.config() }
  }

  private assetOf(image: Image | undefined): FoundFile | undefined {
    return image?.asset === undefined ? undefined : fileWithin(this.deps.site().paths.assets, image.asset)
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
    if (text.trim() === '') throw new Empty(`${name} came out empty for this switch, so it was not sent.`)
    return text
  }
}
