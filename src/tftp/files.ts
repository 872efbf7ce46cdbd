import { posix } from 'node:path'
import { fileWithin, spellingWithin } from '../base/confine.js'
import { ZygoteError } from '../base/errors.js'
import { isSwitchPlatform } from '../base/switch-platforms.js'
import type { Loaders } from '../boot/loaders.js'
import type { Ipv4 } from '../net/ipv4.js'
import { autoexecScript } from '../render/scripts.js'
import type { GrubFiles, GrubFilesOptions } from '../secure-boot/files.js'
import { ZTP_SEGMENT } from '../switches/identity.js'
import type { Switches } from '../switches/switches.js'
import type { Content } from './blocks.js'

export interface TftpFilesOptions extends GrubFilesOptions {
  readonly loaders: Pick<Loaders, 'find' | 'isLoader' | 'choose'>
  readonly switches: Pick<Switches, 'serve'>
}

export interface Served {
  readonly name: string
  readonly content: Content
  readonly isLoader: boolean
  /** The history has it as the step that it is, and not as a download. */
  readonly isRecorded?: boolean
  /** Called once the client has all of it, and so not for a size probe. */
  readonly onSent?: (() => void) | undefined
}

/** ROMs send backslashes, a leading slash and doubled ones. */
export function cleanName(name: string): string {
  return name
    .split(/[\\/]+/)
    .filter((part) => part !== '' && part !== '.')
    .join('/')
}

/** What a TFTP name means: a cell, an asset, a loader, a file in an ISO, or one that we make. */
export class TftpFiles {
  private grub: Promise<GrubFiles> | undefined

  constructor(private readonly deps: TftpFilesOptions) {}

  /** Throws a ZygoteError if there is nothing to send. */
  async find(asked: string, ip: Ipv4, url: string): Promise<Served> {
    const name = cleanName(asked)
    // In GRUB's other names an empty part is a fact that the machine lacks.
    const forGrub = name.endsWith('/grub.cfg') ? name : asked
    const bytes = name.startsWith('grub/') && (await (await this.grubFiles()).find(forGrub, { ip, url }))
    // Not by its whole name, which holds a token.
    if (bytes) return { name: "GRUB's script", isLoader: false, isRecorded: true, content: { bytes } }
    const [, folder, action] = /^cell\/([^/]+)\/(.+)$/.exec(name) ?? []
    if (folder !== undefined && action !== undefined)
      return { name, isLoader: false, content: await this.cell(folder, action, ip, url) }

    const [segment, ...rest] = name.split('/')
    if (segment === ZTP_SEGMENT && isSwitchPlatform(rest[0]))
      return this.forSwitch(name, rest.join('/'), ip, url)

    // A Raspberry Pi asks below its serial number first. It gets the common file unless it has a folder of its own.
    const common = /^[0-9a-f]{8}\/(.+)/.exec(name)?.[1]
    for (const candidate of common === undefined ? [name] : [name, common]) {
      const served = this.file(candidate)
      if (served) return served
    }
    const inIso = /^media\/|\.iso\//i.test(name) && (await (await this.grubFiles()).isos.find(name, ip))
    if (inIso) return { name, isLoader: false, content: inIso }
    if (posix.basename(name).toLowerCase() === 'autoexec.ipxe')
      return { name, isLoader: false, content: { bytes: Buffer.from(autoexecScript(url)) } }
    throw new ZygoteError(`There is no file ${name}`, 'missing')
  }

  private grubFiles(): Promise<GrubFiles> {
    return (this.grub ??= import('../secure-boot/files.js').then(({ GrubFiles }) => new GrubFiles(this.deps)))
  }

  private file(asked: string): Served | undefined {
    const { site, loaders } = this.deps
    let name = asked
    let file = loaders.find(name)
    if (!file) {
      const { assets } = site().paths
      name = spellingWithin(assets, asked) ?? asked.toLowerCase()
      const below = asked.replace(/^assets\//i, '')
      file = loaders.find(name) ?? fileWithin(assets, spellingWithin(assets, below) ?? below)
    }
    return (
      file && { name, isLoader: loaders.isLoader(name), content: { path: file.path, size: file.stats.size } }
    )
  }

  private async forSwitch(name: string, path: string, ip: Ipv4, url: string): Promise<Served> {
    const file = await this.deps.switches.serve({ path, ip, url })
    const onSent = (): void => void file.onSent?.()
    if (file.kind === 'bytes') return { name, isLoader: false, content: { bytes: file.body }, onSent }
    const served = file.kind === 'asset' ? this.file(file.name) : undefined
    if (!served) throw new ZygoteError(`${name} cannot be had by TFTP`, 'missing')
    return { ...served, onSent }
  }

  private async cell(folder: string, action: string, ip: Ipv4, url: string): Promise<Content> {
    const { cells, callers } = this.deps
    const { status, body } = await cells.serve({
      folder,
      action,
      request: {},
      caller: await callers.find(undefined, ip, {}),
      url,
    })
    if (status !== 200)
      throw new ZygoteError(
        `${folder}/${action} answered with status ${status}`,
        status === 404 ? 'missing' : 'failed',
      )
    return { bytes: body }
  }
}
