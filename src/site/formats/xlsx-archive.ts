import { createRequire } from 'node:module'
import { posix } from 'node:path'
import { StringDecoder } from 'node:string_decoder'
import type AdmZip from 'adm-zip'
import type Sax from 'sax'
import { formatSize } from '../../base/size.js'

const MOST_PARTS = 2000
const MOST_UNPACKED = 128_000_000
const MOST_DEPTH = 64
const CHUNK = 65_536
/** Excel holds 32,767 characters in a cell, and writes some of them as seven. */
const LONGEST_TEXT = 1_000_000

export type Attributes = Readonly<Record<string, string | undefined>>

/** Elements are named without their namespace. */
export interface XmlVisitor {
  open?(name: string, attributes: Attributes, parent: string | undefined): void
  /** `text` is what stands directly before the closing tag. */
  close?(name: string, text: string, parent: string | undefined): void
  /** Asked now and then, to stop early. */
  done?(): boolean
}

/** The XML parts of an Office file (ECMA-376 part 2), with bounds on what a small file can unpack to. */
export class XlsxArchive {
  private readonly parts = new Map<string, AdmZip.IZipEntry>()
  private readonly unpacked = new Set<AdmZip.IZipEntry>()
  private readonly sax: typeof Sax
  private left = MOST_UNPACKED

  constructor(bytes: Buffer) {
    // Loaded only for a file that needs them.
    const require = createRequire(import.meta.url)
    this.sax = require('sax') as typeof Sax
    const zip = new (require('adm-zip') as typeof AdmZip)(bytes)
    if (zip.getEntryCount() > MOST_PARTS) throw new Error(`it has more than the limit of ${MOST_PARTS} parts`)
    for (const entry of zip.getEntries())
      this.parts.set(entry.entryName.replaceAll('\\', '/').toLowerCase(), entry)
  }

  /** The parts that `part` refers to. The archive itself is ''. */
  relations(part: string): { id: string | undefined; type: string; path: string }[] {
    const folder = posix.dirname(part)
    const found: ReturnType<XlsxArchive['relations']> = []
    this.read(posix.join(folder, '_rels', `${posix.basename(part)}.rels`), {
      open(name, { Id: id, Type = '', Target = '' }) {
        if (name === 'Relationship' && found.length < MOST_PARTS)
          found.push({ id, type: posix.basename(Type), path: posix.resolve('/', folder, Target).slice(1) })
      },
    })
    return found
  }

  read(part: string, visitor: XmlVisitor): void {
    const bytes = this.unpack(part)
    const parser = this.sax.parser(true)
    const path: string[] = []
    let [text, lastTagAt] = ['', 0]
    parser.onerror = (error) => {
      throw new Error(`${part} in it is damaged: ${error.message.split('\n')[0] ?? ''}`)
    }
    parser.ontext = parser.oncdata = (more) => (text += more)
    parser.onopentag = ({ name, attributes }) => {
      const local = name.slice(name.indexOf(':') + 1)
      visitor.open?.(local, attributes as Attributes, path.at(-1))
      if (path.push(local) > MOST_DEPTH) throw new Error(`${part} in it nests too deeply`)
      text = ''
    }
    parser.onclosetag = () => {
      const name = path.pop() ?? ''
      visitor.close?.(name, text, path.at(-1))
      text = ''
      lastTagAt = parser.position
    }
    const decoder = new StringDecoder()
    for (let at = 0; at < bytes.length; at += CHUNK) {
      if (visitor.done?.()) return
      parser.write(decoder.write(bytes.subarray(at, at + CHUNK)))
      if (parser.position - lastTagAt > LONGEST_TEXT) throw new Error(`${part} in it has an overlong value`)
    }
    parser.close()
  }

  private unpack(part: string): Buffer {
    const entry = this.parts.get(part.toLowerCase())
    if (!entry) throw new Error(`it lacks its part ${part}`)
    // The library unpacks no more than the size that an entry declares.
    if (!this.unpacked.has(entry)) this.left -= entry.header.size
    this.unpacked.add(entry)
    if (this.left < 0) throw new Error(`it unpacks to more than the limit of ${formatSize(MOST_UNPACKED)}`)
    return entry.getData()
  }
}
