import type { IsoBoots } from '../boot/iso-boots.js'
import type { Ipv4 } from '../net/ipv4.js'
import type { CurrentSite } from '../site/site.js'
import { inAssets, inMedia, replacedError, type IsoPath } from './iso-paths.js'
import { IsoReader } from './iso-reader.js'

export interface IsoStreamsOptions {
  readonly site: CurrentSite
  readonly isoBoots: Pick<IsoBoots, 'admits'>
}

/** It holds the image open only while its chunks are being read. */
export interface IsoStream {
  readonly size: number
  chunks(): AsyncGenerator<Buffer, void>
}

const CHUNK = 128 * 1024

/** The files in ISOs, from start to end, as TFTP sends them. */
export class IsoStreams {
  private readonly reader = new IsoReader()

  constructor(private readonly deps: IsoStreamsOptions) {}

  /** `name` is spelt as over HTTP, but `assets/` may be left out. Undefined if it names no ISO. */
  async find(name: string, ip: Ipv4): Promise<IsoStream | undefined> {
    const site = this.deps.site()
    const wanted =
      (name.startsWith('media/') ? inMedia(site, name.slice('media/'.length)) : undefined) ??
      inAssets(site, name.replace(/^assets\//, ''))
    if (!wanted) return undefined
    const { file, version } = await this.reader.open(wanted)
    await file.close()
    if (wanted.name !== undefined && !this.deps.isoBoots.admits(ip, wanted.name, version))
      throw replacedError(wanted)
    return { size: file.size, chunks: () => this.chunks(wanted, version) }
  }

  private async *chunks(wanted: IsoPath, expected: string): AsyncGenerator<Buffer, void> {
    const { file, version } = await this.reader.open(wanted)
    try {
      for (let at = 0; at < file.size;) {
        const buffer = Buffer.allocUnsafe(Math.min(CHUNK, file.size - at))
        const count = await file.read(buffer, buffer.length, at)
        if (count === 0 || version !== expected || file.isUnchanged?.() === false) throw replacedError(wanted)
        at += count
        yield buffer.subarray(0, count)
      }
    } finally {
      await file.close()
    }
  }
}
