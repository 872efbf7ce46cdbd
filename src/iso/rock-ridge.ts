import { damaged, SECTOR, type Source } from './source.js'

/** What Rock Ridge (IEEE P1282) adds to a directory record. */
export interface RockRidge {
  /** Whether it has any of Rock Ridge's fields. */
  present: boolean
  name?: string
  link?: string
  /** The sector of a deep folder that was moved elsewhere, which this record stands for. */
  child?: number
  /** This is such a folder, in the place that it was moved to. */
  relocated?: boolean
  compressed?: boolean
}

const MOST_CONTINUATIONS = 32

/** A link's component with one of these flags has no text. */
const COMPONENTS: Readonly<Record<number, string>> = { 2: '.', 4: '..', 8: '' }

export function readRockRidge(source: Source, systemUse: Buffer): RockRidge {
  const found: RockRidge = { present: false }
  const name: Buffer[] = []
  const link: Buffer[] = []
  for (const field of fieldsOf(source, systemUse)) {
    const signature = field.toString('latin1', 0, 2)
    if (['RR', 'PX', 'NM'].includes(signature)) found.present = true
    if (signature === 'NM') name.push(field.subarray(5))
    else if (signature === 'SL') link.push(field.subarray(5))
    else if (signature === 'CL') found.child = field.readUInt32LE(4)
    else if (signature === 'RE') found.relocated = true
    else if (signature === 'ZF' || signature === 'Z2') found.compressed = true
  }
  if (name.length > 0) found.name = Buffer.concat(name).toString()
  if (link.length > 0) found.link = linkTarget(Buffer.concat(link))
  return found
}

function* fieldsOf(source: Source, first: Buffer): Generator<Buffer> {
  let area: Buffer | undefined = first
  for (let areas = 0; area; areas++) {
    if (areas > MOST_CONTINUATIONS) throw damaged('a name has no end')
    let next: Buffer | undefined
    for (let at = 0, length; (length = area[at + 2] ?? 0) >= 4 && at + length <= area.length; at += length) {
      const field: Buffer = area.subarray(at, at + length)
      const signature = field.toString('latin1', 0, 2)
      if (signature === 'ST') break
      if (signature !== 'CE') yield field
      else next = source.read(field.readUInt32LE(4) * SECTOR + field.readUInt32LE(12), field.readUInt32LE(20))
    }
    area = next
  }
}

function linkTarget(components: Buffer): string {
  const parts: Buffer[] = []
  for (let at = 0; at + 2 <= components.length;) {
    const flags = components.readUInt8(at)
    const end = at + 2 + components.readUInt8(at + 1)
    const special = COMPONENTS[flags & 0x0e]
    parts.push(special === undefined ? components.subarray(at + 2, end) : Buffer.from(special))
    const isContinued = (flags & 1) !== 0
    if (special === '' || (!isContinued && end < components.length)) parts.push(Buffer.from('/'))
    at = end
  }
  return Buffer.concat(parts).toString()
}
