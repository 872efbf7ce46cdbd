import { posix } from 'node:path'
import type { Tree } from '../debian/deb.js'

const MODES = { folder: 0o40755, file: 0o100755, link: 0o120777 }

/** An archive in the "newc" format, which the kernel unpacks. All of it is root's, and the same files give the same bytes. */
export function cpio(tree: Tree): Buffer {
  const pieces: Buffer[] = []
  const padded = (bytes: Buffer): Buffer[] => [bytes, Buffer.alloc(-bytes.length & 3)]
  const add = (name: string, mode: number, body: Buffer = Buffer.alloc(0)): void => {
    // Inode, mode, owner, group, links, time, size, four device numbers, the name's size and a checksum.
    const fields = [pieces.length, mode, 0, 0, 1, 0, body.length, 0, 0, 0, 0, Buffer.byteLength(name) + 1, 0]
    const header = fields.map((field) => field.toString(16).padStart(8, '0')).join('')
    pieces.push(...padded(Buffer.from(`070701${header}${name}\0`)), ...padded(body))
  }
  const folders = new Set(['.'])
  const addFolder = (path: string): void => {
    if (folders.has(path)) return
    folders.add(path)
    addFolder(posix.dirname(path))
    add(path, MODES.folder)
  }
  for (const [path, content] of tree) {
    addFolder(posix.dirname(path))
    if (typeof content === 'string') add(path, MODES.link, Buffer.from(`/${content}`))
    else add(path, MODES.file, content)
  }
  add('TRAILER!!!', 0)
  return Buffer.concat(pieces)
}
