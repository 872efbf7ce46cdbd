import { open } from 'node:fs/promises'
import { fileWithin } from '../base/confine.js'
import { ZygoteError } from '../base/errors.js'
import { decodePath, parseFields } from '../base/nested-query.js'
import { textOf } from '../base/params.js'
import type { Callers } from '../boot/callers.js'
import { takeToken } from '../jobs/tokens.js'
import type { IsoStreams } from '../media/iso-streams.js'
import type { Ipv4 } from '../net/ipv4.js'
import type { Cells } from '../render/cells.js'
import type { CurrentSite } from '../site/site.js'
import { isIpxeScript } from './ipxe-commands.js'
import { NeedsIpxe } from './ipxe-settings.js'
import type { Resource } from './translate.js'

export interface ResourcesOptions {
  readonly site: CurrentSite
  readonly cells: Pick<Cells, 'serve'>
  readonly callers: Pick<Callers, 'find'>
}

/** Who is asking, and by which URL its cells know this server. */
export interface GrubClient {
  readonly ip: Ipv4
  readonly url: string
}

type Fetchable = Omit<Extract<Resource, { kind: 'file' }>, 'kind'>

export const RENDERED_PATH = '/grub/zygote/rendered/'

/** GRUB's request has room for 512 bytes, with its options. */
const LONGEST_PATH = 470
const LARGEST_SCRIPT = 1_000_000

/** The URLs that a cell's script names, as files that GRUB can fetch by TFTP. */
export class Resources {
  constructor(
    private readonly deps: ResourcesOptions,
    private readonly isos: IsoStreams,
  ) {}

  async open(url: URL, client: GrubClient, token: string): Promise<Resource> {
    const base = new URL(client.url).href.replace(/\/$/, '')
    if (!url.href.startsWith(`${base}/`))
      throw new NeedsIpxe(`fetches from ${url.host}, and GRUB can fetch only from Zygote`)
    const [, route = '', rest = '', query = ''] =
      /^\/([^/]+)\/([^?#]*)\??([^#]*)/.exec(url.href.slice(base.length)) ?? []
    if (route === 'job' && [`${token}/done`, `${token}/fail`].includes(rest)) {
      const outcome = rest.endsWith('done') ? 'done' : 'failed'
      return { kind: 'report', report: { outcome, message: textOf(parseFields(query).message) } }
    }
    const file = await this.fetchable(route, rest, query, client)
    if (Buffer.byteLength(file.path) > LONGEST_PATH && !isIpxeScript(file.start))
      throw new NeedsIpxe(`fetches ${route}/${rest} by a URL that is too long for GRUB`)
    return { kind: 'file', ...file }
  }

  /** Takes what follows `/cell/` in a URL. */
  async rendered(target: string, { ip, url }: GrubClient): Promise<Buffer> {
    const { cells, callers } = this.deps
    const [path = '', ...query] = target.split('?')
    const [folder = '', ...action] = decodePath(path).split('/')
    const request = parseFields(query.join('?'))
    const caller = await callers.find(takeToken(request), ip, request)
    const { status, body } = await cells.serve({
      folder,
      action: action.join('/') || 'boot',
      request,
      caller,
      url,
    })
    if (status !== 200) throw new ZygoteError(`${path} answered with status ${status}.`)
    return body
  }

  private async fetchable(
    route: string,
    rest: string,
    query: string,
    client: GrubClient,
  ): Promise<Fetchable> {
    if (route === 'assets') return this.asset(decodePath(rest), client)
    if (route === 'media') return this.media(decodePath(rest), client)
    if (route !== 'cell')
      throw new NeedsIpxe(`fetches from /${route}, and GRUB can fetch only assets, ISOs and cells`)
    const target = `${rest}?${query}`
    return { path: RENDERED_PATH + target, start: await this.rendered(target, client) }
  }

  private async media(name: string, client: GrubClient): Promise<Fetchable> {
    const iso = this.deps.site().isos.find((own) => name.startsWith(`${own.name}/`))
    if (iso?.found?.recipe.method === 'mboot' && name === `${iso.name}/${iso.found.kernel ?? ''}`)
      throw new NeedsIpxe("starts ESXi's loader, which fetches its modules through iPXE")
    return this.inIso(`media/${name}`, client)
  }

  private async inIso(name: string, { ip }: GrubClient): Promise<Fetchable> {
    const stream = await this.isos.find(name, ip)
    if (!stream) throw new ZygoteError(`There is no file ${name}.`, 'missing')
    let start = Buffer.alloc(0)
    for await (const chunk of stream.chunks()) {
      start = Buffer.concat([start, chunk])
      if (!isIpxeScript(start) || start.length >= LARGEST_SCRIPT) break
    }
    return { path: `/${name}`, start }
  }

  private async asset(name: string, client: GrubClient): Promise<Fetchable> {
    const found = fileWithin(this.deps.site().paths.assets, name)
    if (!found) return this.inIso(`assets/${name}`, client)
    const file = await open(found.path)
    try {
      const read = async (size: number): Promise<Buffer> => {
        const { buffer, bytesRead } = await file.read(Buffer.alloc(size), 0, size, 0)
        return buffer.subarray(0, bytesRead)
      }
      const start = await read(1024)
      return { path: `/${name}`, start: isIpxeScript(start) ? await read(LARGEST_SCRIPT) : start }
    } finally {
      await file.close()
    }
  }
}
