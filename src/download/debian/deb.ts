import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { posix } from 'node:path'
import { Parser, type ReadEntry } from 'tar'
import { codeOf, ZygoteError } from '../../base/errors.js'

/** Files by path, with no leading slash. A string is a link to that path. */
export type Tree = Map<string, Buffer | string>

/** Unpacks in memory, so that no path in a package can reach this host's files. */
export async function unpackDeb(
  name: string,
  deb: Buffer,
  wanted: (path: string) => boolean,
  tree: Tree = new Map(),
): Promise<Tree> {
  const parser = new Parser({
    strict: true,
    onReadEntry(entry: ReadEntry): void {
      const path = posix.join('/', entry.path).slice(1)
      const { type, linkpath = '' } = entry
      const chunks: Buffer[] = []
      if (type === 'File' && wanted(path))
        entry.on('data', (chunk) => chunks.push(chunk)).on('end', () => tree.set(path, Buffer.concat(chunks)))
      else if (type === 'Link' || type === 'SymbolicLink')
        tree.set(path, posix.resolve('/', type === 'Link' ? '' : posix.dirname(path), linkpath).slice(1))
      entry.resume()
    },
  })
  // Node.js has no xz.
  const xz = spawn('xz', ['-dc', '-T0'], { stdio: ['pipe', 'pipe', 'ignore'] })
  try {
    xz.stdin.on('error', () => undefined).end(member(deb, 'data.tar.xz'))
    xz.stdout.on('data', (chunk: Buffer) => parser.write(chunk)).on('end', () => parser.end())
    const [closed] = await Promise.all([once(xz, 'close'), once(parser, 'end')])
    if (closed[0] !== 0) throw new Error('xz failed')
    return tree
  } catch (error) {
    throw new ZygoteError(
      codeOf(error) === 'ENOENT'
        ? "Debian's packages are unpacked with the program xz. Install that."
        : `The package ${name} does not unpack: it is damaged, or is not compressed with xz.`,
    )
  } finally {
    xz.kill()
  }
}

/** A .deb is an ar archive: 8 bytes, then each member behind a header of 60, at even offsets. */
function member(archive: Buffer, name: string): Buffer | undefined {
  for (let at = 8; at + 60 <= archive.length;) {
    const size = Math.abs(Number(archive.toString('latin1', at + 48, at + 58)))
    if (archive.toString('latin1', at, at + 16).startsWith(name))
      return archive.subarray(at + 60, at + 60 + size)
    at += 60 + size + (size % 2)
  }
  return undefined
}

/** A file's bytes, through any links. */
export function fileIn(tree: Tree, path: string): Buffer | undefined {
  let found = tree.get(path)
  for (let hops = 0; typeof found === 'string' && hops < 8; hops++) found = tree.get(found)
  return typeof found === 'string' ? undefined : found
}
