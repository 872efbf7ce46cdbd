import { createReadStream } from 'node:fs'
import { posix } from 'node:path'
import { Parser, type ReadEntry } from 'tar'
import { isPlainPath } from '../base/confine.js'
import { messageOf, ZygoteError } from '../base/errors.js'

const LARGEST_LOADER = 16_000_000
const LARGEST_TOTAL = 256_000_000
const MOST_ENTRIES = 10_000
const MOST_LINK_HOPS = 8

/** What iPXE's release archive holds that we serve: `<architecture>/<loader>`, below any top folder. */
const LOADER =
  /(?:^|\/)((?:i386|x86_64|arm32|arm64|riscv32|riscv64|loong64)(?:-sb)?\/[\w.-]+\.(?:efi|k*pxe))$/

/**
 * Reads the loaders out of iPXE's release archive, by the names that we serve them under. Nothing is
 * unpacked to disk, so no name or link in the archive can lead anywhere.
 */
export async function readLoaderArchive(path: string, label: string): Promise<Map<string, Buffer>> {
  const { files, links } = await readEntries(path).catch((error: unknown) => {
    throw new ZygoteError(`${label} cannot be read as a tar archive: ${messageOf(error)}.`, 'invalid')
  })
  const loaders = new Map<string, Buffer>()
  for (const name of [...files.keys(), ...links.keys()]) {
    let target = name
    for (let hops = 0; hops < MOST_LINK_HOPS; hops++) target = links.get(target) ?? target
    const [bytes, served] = [files.get(target), LOADER.exec(name)?.[1]]
    // x86-64 is served from the root.
    if (bytes && served !== undefined && isPlainPath(served))
      loaders.set(served.replace(/^x86_64\//, ''), bytes)
  }
  // The 32-bit BIOS builds run on every PC, the 64-bit ones do not.
  for (const name of ['undionly.kpxe', 'ipxe.pxe']) {
    const portable = loaders.get(`i386/${name}`)
    if (portable) loaders.set(name, portable)
  }
  if (loaders.size === 0)
    throw new ZygoteError(`${label} holds no iPXE loaders, such as ipxeboot/x86_64/ipxe.efi.`, 'invalid')
  return loaders
}

function readEntries(path: string): Promise<{ files: Map<string, Buffer>; links: Map<string, string> }> {
  const files = new Map<string, Buffer>()
  const links = new Map<string, string>()
  let [total, count] = [0, 0]
  return new Promise((resolve, reject) => {
    const input = createReadStream(path)
    const fail = (error: Error): void => {
      input.destroy()
      reject(error)
    }
    const onReadEntry = (entry: ReadEntry): void => {
      const name = posix.normalize(entry.path)
      total += entry.size
      if (++count > MOST_ENTRIES || total > LARGEST_TOTAL)
        return parser.abort(new Error('it is far larger than a release of iPXE'))
      if (entry.type === 'SymbolicLink')
        links.set(name, posix.join(posix.dirname(name), entry.linkpath ?? ''))
      if (entry.type === 'Link') links.set(name, posix.normalize(entry.linkpath ?? ''))
      if (entry.type !== 'File' || !/\.(efi|k*pxe)$/.test(name) || entry.size > LARGEST_LOADER)
        return entry.resume()
      entry.concat().then((bytes) => files.set(name, bytes), fail)
    }
    const parser: Parser = new Parser({ strict: true, onReadEntry })
    parser.on('error', fail).on('end', () => setImmediate(resolve, { files, links }))
    input.on('error', fail).pipe(parser)
  })
}
